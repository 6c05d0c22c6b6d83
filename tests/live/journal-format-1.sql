-- A journal as format 1 stores it. Every later version must open it, so never change this file.
PRAGMA application_id = 1667329132;
PRAGMA user_version = 1;
CREATE TABLE header (body TEXT NOT NULL);
CREATE TABLE entries (key INTEGER PRIMARY KEY, body BLOB NOT NULL, checksum INTEGER NOT NULL);
INSERT INTO header VALUES ('{"network": "e09a75fefe88cf9a", "roots": ["hub"], "id": "cd43b85cb0bf18c1", "unsynced_boot": null}');
INSERT INTO entries VALUES (0, CAST('["progress",1797868017798442,1797868018798442,0,"ls",0,-1,0,0,[]]' AS BLOB), 454091076);
INSERT INTO entries VALUES (1797868017814588, CAST('["ended","a","ended","b","1",null,0,60000000000,false,"teardown",1797868017814588858,1797868017814588858,1797868017817382635]' AS BLOB), 1223367740);
INSERT INTO entries VALUES (1797868017817498, CAST('["active","a","active","b","1",null,0,60000000000,false,null,1797868017817498738,1797868017817498738,null]' AS BLOB), 2504626929);
INSERT INTO entries VALUES (1797868017817589, CAST('["waiting","a","early","b","1",null,0,60000000000,false,null,1797868017817589342,null,null]' AS BLOB), 3668058527);
INSERT INTO entries VALUES (1797868017817658, CAST('["waiting","a","late","b","1",null,0,60000000000,false,null,1797868017817658044,null,null]' AS BLOB), 1296185366);
INSERT INTO entries VALUES (1797868017817699, CAST('["waiting","a","urgent","b","1",null,1,60000000000,false,null,1797868017817699836,null,null]' AS BLOB), 484711719);
