import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { expect, it } from "vitest"
import { tempDir } from "../support/waiting.js"
import { launch } from "./support.js"

const example = (name, ...args) => launch([process.execPath, `examples/${name}.mjs`, ...args])

it("server-ready goes on when the server is ready, and the server dies with its scope", async () => {
  const { stdout, status } = await example("server-ready").ended
  expect(status).toBe(0)
  expect(stdout).toMatch(/^ready by line: hello\nafter its scope: no answer\nready by port: hello\n/)
  expect(stdout).toMatch(/^exited: .* status 3 before it was ready.*\nno config\ntimeout: .* within 100ms/m)
})

it("command-streams shows each line while the command runs, then its status", async () => {
  const go = join(tempDir(), "go")
  const script = `echo one; until [ -e "$0" ]; do sleep 0.02; done; printf two >&2; exit 4`
  const running = example("command-streams", "/bin/sh", "-c", script, go)
  await running.printed("stdout: one\n")
  writeFileSync(go, "")
  expect(await running.ended).toMatchObject({ status: 0, stdout: "stdout: one\nstderr: two\nexit: 4\n" })
})

it("whole-output keeps each job's lines together", async () => {
  const { stdout, status } = await example("whole-output").ended
  const blocks = stdout.match(/(\w+) 1\n\1 2\n\1 3\n/g)
  expect([status, new Set(blocks).size, blocks.join("")]).toEqual([0, 4, stdout])
})
