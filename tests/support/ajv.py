"""The published schema, as JavaScript's usual validator reads it in its strict mode."""

import json
import shutil
import subprocess

import pytest

from tests.support.checkout import CHECKOUT

_AJV = CHECKOUT / ".venv-ajv" / "node_modules" / "ajv"
_SCRIPT = """
const [library, file] = process.argv.slice(1);
const ajv = new (require(library + "/dist/2020"))({ strict: true }).addSchema(require(file), "messages");
ajv.getSchema("messages");
const errors = JSON.parse(require("fs").readFileSync(0)).map(([kind, message]) =>
  ajv.validate("messages#/$defs/" + kind, message) ? null : ajv.errorsText());
console.log(JSON.stringify(errors));
"""


def ajv_errors(messages):
    """For each (name of a definition, message), what is wrong with it, or None."""
    if shutil.which("node") is None or not _AJV.is_dir():
        pytest.skip("Ajv is missing: apt install npm, and `make test` fetches it")
    command = ["node", "-e", _SCRIPT, _AJV, CHECKOUT / "docs" / "messages.schema.json"]
    done = subprocess.run(command, input=json.dumps(messages), capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return json.loads(done.stdout)
