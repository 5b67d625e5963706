import { createHash, randomBytes } from "node:crypto"
import { once } from "node:events"
import { existsSync, readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { Readable } from "node:stream"
import { expect, it } from "vitest"
import { Tally } from "../../src/programs/run/output/Tally.js"
import { isAlive, launch } from "../processes/support.js"
import { tempDir, until } from "../support/waiting.js"
import { awaiting, jobscope, linesOf, numbers, recordsOf, run, start } from "./support.js"

const digest = (...parts) => createHash("sha256").update(Buffer.concat(parts)).digest("hex")

function binaryFiles() {
  const cwd = tempDir()
  const files = [randomBytes(3 << 20), randomBytes(100)]
  for (const [index, bytes] of files.entries()) writeFileSync(join(cwd, String(index + 1)), bytes)
  return { cwd, files }
}

it("gives a slow reader every byte of failing jobs, whole", async () => {
  const { cwd, files } = binaryFiles()
  const { child, ended } = start("-j2 --shell", "cat {}; touch done{}; false", numbers(2), { cwd, encoding: null })
  child.stderr.resume()
  await until(() => existsSync(join(cwd, "done1")) && existsSync(join(cwd, "done2")))
  const received = await child.stdout.toArray()
  expect([digest(...files), digest(...files.toReversed())]).toContain(digest(...received))
  expect((await ended).status).toBe(1)
})

it("puts binary output in --json as base64, and text as text", async () => {
  const { cwd, files } = binaryFiles()
  const { stdout } = await run("--json --shell", "cat {}; yes 'é\"' | head -n 400000 >&2", "1", { cwd })
  const [record] = recordsOf(stdout)
  expect(digest(Buffer.from(record.stdout, record.stdoutEncoding))).toBe(digest(files[0]))
  expect(record.stderr === 'é"\n'.repeat(400_000)).toBe(true)
  expect(new Date(record.finishedAt) - new Date(record.startedAt)).toBe(record.durationMs)
})

it("holds more output than its memory behind a slow first job, in files with no name", async () => {
  const cwd = tempDir()
  const size = 120 << 20
  const script = `if [ {} = 1 ]; then ${awaiting("go")}; printf x; else
    head -c ${size} /dev/zero; head -c ${size} /dev/zero >&2; touch flooded; fi`
  const { child, ended } = start("-j2 -k --shell", script, numbers(2), {
    cwd,
    encoding: null,
    env: { ...process.env, TMPDIR: cwd },
  })
  await until(() => existsSync(join(cwd, "flooded")))
  expect(readdirSync(cwd)).toEqual(["flooded"])
  if (process.platform === "linux") {
    expect(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, "utf8"))[1] * 1024).toBeLessThan(2 * size)
  }
  writeFileSync(join(cwd, "go"), "")
  const count = (stream) =>
    stream.reduce(([first, sum], chunk) => [first ?? chunk[0], sum + chunk.length], [undefined, 0])
  expect(await Promise.all([count(child.stdout), count(child.stderr)])).toEqual([
    [120, size + 1],
    [0, size],
  ])
  expect((await ended).status).toBe(0)
})

it("fails only the job whose output cannot be kept", async () => {
  const env = { ...process.env, TMPDIR: "/jobscope/no/such/folder" }
  const { status, stdout, stderr } = await run("-j2", ["head", "-c", "{}", "/dev/zero"], "3\n9999999999\n", { env })
  expect([status, stdout.length >= 3]).toEqual([1, true])
  expect(stderr).toMatch(/1 of 2 jobs failed:\n.*line 2.*set TMPDIR/)
})

it("with --line-buffer and --tag prints whole lines as they come", async () => {
  const cwd = tempDir()
  const script = `printf 'one\\ntw'; ${awaiting("go")}; printf 'o\\nend'; : {}`
  const { printed, output, ended } = start("-j2 --line-buffer --tag --shell", script, "a\nb\n", { cwd })
  await printed(/(.\tone\n){2}/)
  expect(output.stdout.length).toBe(12)
  writeFileSync(join(cwd, "go"), "")
  expect(linesOf((await ended).stdout).sort()).toEqual(["a\tend", "a\tone", "a\ttwo", "b\tend", "b\tone", "b\ttwo"])
})

it("reads an endless input as needed, and stops quietly when its reader leaves", async () => {
  let given = 0
  function* endless() {
    for (;;) yield `${"y".repeat(1000)}${given++}\n`
  }
  const { child, ended } = start("-j2 --line-buffer --shell", "while echo $$; do sleep 0.02; done; : {}")
  const input = Readable.from(endless())
  input.pipe(child.stdin)
  const [pid] = linesOf((await once(child.stdout, "data"))[0])
  child.stdout.destroy()
  expect(await ended).toMatchObject({ status: 141, stderr: "" })
  input.destroy()
  expect([isAlive(pid), given < 2000]).toEqual([false, true])
})

it.runIf(process.platform === "linux")("shows progress on a terminal, and clears it before any output", async () => {
  const cwd = tempDir()
  writeFileSync(join(cwd, "in"), numbers(3))
  const command = `"${jobscope.join('" "')}" run -j2 -i in --shell '[ {} = 1 ] || ${awaiting("go")}; echo out{}'`
  const { printed, ended } = launch(["script", "-qec", command, "/dev/null"], {
    cwd,
    env: { ...process.env, TERM: "xterm" },
  })
  await printed(/1\/3 done, 2 running, [\d.]+\/(s|min), \w+ left/)
  writeFileSync(join(cwd, "go"), "")
  const { status, stdout } = await ended
  const shown = stdout.split("\r\n").map((line) => line.split("\r").at(-1).replace("\x1b[K", ""))
  expect([status, shown.sort()]).toEqual([0, ["", "out1", "out2", "out3"]])
})

it("estimates the total from how much of a file has been read", () => {
  const tally = Object.assign(new Tally(), { planned: 50, running: 2 })
  expect([tally.progress(0.25), tally.progress(undefined)]).toEqual(["0/~200 done, 2 running", "0/50+ done, 2 running"])
})
