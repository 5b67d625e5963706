"""A resident process that counts the words of a text."""
import json
import re
import sys
import traceback

# Whatever is slow to load goes here. It runs once for each slot.
WORD = re.compile(r"\w+")


def handle(payload):
    return {"words": len(WORD.findall(payload["text"]))}


for line in sys.stdin:
    job = json.loads(line)
    try:
        answer = {"result": handle(job["payload"])}
    except Exception as error:
        answer = {"error": {"name": type(error).__name__, "message": str(error), "stack": traceback.format_exc()}}
    print(json.dumps({"id": job["id"], **answer}), flush=True)
