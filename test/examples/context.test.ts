import { execFile } from "node:child_process"
import { promisify } from "node:util"
import { expect, it } from "vitest"

const transcripts = {
  "tenant-context": ["billed as acme, mailed as acme", "billed as globex, mailed as globex"],
  "error-reports": [
    "reported SyntaxError from sync, attempt 1",
    "reported SyntaxError from sync, attempt 2",
    "logged error for job 1",
    "job 1 gave up after 2 attempts",
  ],
  tracing: [
    "POST /orders",
    "job ship, linked to POST /orders, failed",
    "job ship, linked to POST /orders",
    "print label, inside job ship",
    "job ship, linked to POST /orders",
  ],
}

it.each(Object.keys(transcripts))("%s prints what must hold", async (name) => {
  const { stdout, stderr } = await promisify(execFile)(process.execPath, [`examples/${name}.mjs`])
  expect([stdout.trimEnd().split("\n"), stderr]).toEqual([transcripts[name], ""])
})
