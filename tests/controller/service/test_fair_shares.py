import pytest

from tests.support.teams import NETWORK, share_of_research


@pytest.mark.parametrize("roots", [[()], [("--roots", "hub"), ("--roots", "archive")]], ids=["one", "one per root"])
async def test_weights_of_3_and_1_split_a_link_however_many_calls_each_has(
    mosquitto, start_controller, agent_of, tmp_path, roots
):
    behind_a_switch = NETWORK.replace(
        '{ a = "hub", b = "archive" }', '{ a = "hub", b = "vault", capacity = 9 }, { a = "vault", b = "archive" }'
    )
    (tmp_path / "net.toml").write_text(NETWORK if len(roots) == 1 else behind_a_switch)
    for controller in [
        start_controller(mosquitto, "--network", "net.toml", "--policy", "fair", *own, wait=False) for own in roots
    ]:
        controller.wait_until_up()
    agents = {group: await agent_of(group, mosquitto) for group in ("research", "backups")}
    terms = {"backups": ("1/4", 300), "research": ("1/4", 8)}
    assert await share_of_research(agents, terms, seconds=3, hold_seconds=0.04) == pytest.approx(0.75, rel=0.1)
