import { readdirSync, readFileSync, writeFileSync } from "node:fs"
import { join } from "node:path"
import { describe, expect, it } from "vitest"
import { isAlive, launch, STUBBORN_GRANDCHILD } from "../processes/support.js"
import { emptyDatabase, sharedPostgres, sql } from "../support/postgres.js"
import { openQueue, sharedStores } from "../support/queues.js"
import { tempDir, until } from "../support/waiting.js"
import { awaiting, jobscope, linesOf, numbers, recordsOf, run, start } from "./support.js"

describe("jobscope run", () => {
  it.each([
    ["-k -j4", ["printf", "[%s]"]],
    ["-0 -k --shell", ["printf", "'[%s]'", "{}", "|", "cat"]],
  ])("gives any input as one unchanged argument with %s", async (flags, command) => {
    const inputs = ["a  b", `'"`, "$(echo no)", "`id`; *", "{}", "{#}", "", "\\", "-n"]
    const stdout = inputs.map((input) => `[${input}]`).join("")
    const end = flags.includes("-0") ? "\0" : "\n"
    expect(await run(flags, command, inputs.join(end))).toEqual({ status: 0, stdout, stderr: "" })
  })

  it("fails only the jobs that fail, sums them up, and leaves no file", async () => {
    const cwd = tempDir()
    const env = { ...process.env, TMPDIR: cwd, JOBSCOPE_STORE: "unwanted.db" }
    const { status, stdout, stderr } = await run("-k", ["{}", "ran"], "false\nno\x1bsuch\necho\n", { cwd, env })
    expect([status, stdout, readdirSync(cwd)]).toEqual([1, "ran\n", []])
    expect(linesOf(stderr)).toEqual([
      "jobscope: 2 of 3 jobs failed:",
      "  line 1: false: exited with status 1",
      '  line 2: no\\u001bsuch: Cannot run "no\\u001bsuch": command not found on the PATH.',
    ])
  })

  it("runs the records around a broken one, and exits with 2", async () => {
    const { status, stdout, stderr } = await run("-k --format csv", ["echo", "{b}"], "a,b\n1,007\n2\n3,x\n")
    expect([status, stdout]).toEqual([2, "007\nx\n"])
    expect(stderr).toMatch(/^jobscope: Line 3: it has 1 value/)
  })

  it.each([
    ["-j10001", /"-j": expected a whole number/],
    ["--input absent.csv", /"absent.csv": there is no such file/],
    ["--store --dry-run", /--store needs a value, and is followed by --dry-run/],
    ["-i a --input b", /--input can be given only once/],
    ["--format csv --key {hots}", /Did you mean "host"/],
  ])("refuses %s before anything runs", async (flags, message) => {
    const stderr = expect.stringMatching(message)
    expect(await run(flags, ["echo"], "host\na\n")).toEqual({ status: 2, stdout: "", stderr })
  })

  it("with one slot and --fail-fast starts one command", async () => {
    expect(await run("-j1 --fail-fast --shell", "echo {}; false", numbers(50))).toMatchObject({
      status: 1,
      stdout: "1\n",
    })
  })

  it("with --fail-fast stops the others", async () => {
    const script = `if [ {} = 1 ]; then touch up; sleep 600; else ${awaiting("up")}; false; fi`
    const { status, stdout } = await run("-j2 -k --json --fail-fast --shell", script, numbers(9), { cwd: tempDir() })
    expect([status, recordsOf(stdout).map(({ state }) => state)]).toEqual([1, ["cancelled", "failed"]])
  })

  it("retries, prints only the last attempt, and holds keys", async () => {
    const script = `mkdir {k} || echo overlap >> log; echo {k}{n} >> log; rmdir {k}
      if [ -e {n} ]; then echo last; else touch {n}; echo first; false; fi`
    const cwd = tempDir()
    const flags = "-j4 -k --json --format jsonl --key {k} --attempts 2 --backoff 0.01  --shell"
    const input = '{"k":"a","n":1}\n{"k":"a","n":2}\n{"k":"b","n":12345678901234567890}\n'
    const { status, stdout } = await run(flags, script, input, { cwd })
    const records = recordsOf(stdout)
    expect(status).toBe(0)
    expect(stdout).toContain('"input":{"k":"b","n":12345678901234567890}')
    expect(records).toMatchObject(Array(3).fill({ state: "succeeded", exitCode: 0, attempt: 2, stdout: "last\n" }))
    expect(linesOf(readFileSync(join(cwd, "log"), "utf8")).filter((line) => line[0] !== "b")).toEqual([
      "a1",
      "a1",
      "a2",
      "a2",
    ])
  })

  it("keeps to a rate", async () => {
    const { stdout } = await run("-j4 -k --json --rate 2/300ms", ["true"], numbers(4))
    const starts = recordsOf(stdout).map(({ startedAt }) => Date.parse(startedAt))
    expect(Math.min(starts[2] - starts[0], starts[3] - starts[1])).toBeGreaterThanOrEqual(299)
  })

  it("ends a job's whole group at its timeout", async () => {
    const { status, stdout } = await run(
      "--json --timeout 1 --grace 50ms --shell",
      `${STUBBORN_GRANDCHILD}; wait; : {}`,
      "1",
    )
    const [record] = recordsOf(stdout)
    expect([status, record.error.reason, Number(record.stdout) > 0, isAlive(record.stdout)]).toEqual([
      1,
      "timeout",
      true,
      false,
    ])
  })

  it("fills batches up to their size and the system's limit", async () => {
    const long = `${"x".repeat(20_000)}\n`.repeat(150)
    const { status, stdout } = await run("-k --batch 140", ["sh", "-c", "echo $#", "sh"], numbers(280) + long)
    const [first, second, ...rest] = linesOf(stdout).map(Number)
    expect([status, first, second, rest.reduce((a, b) => a + b)]).toEqual([0, 140, 140, 150])
    expect(Math.max(...rest)).toBeLessThan(140)
  })

  it("starts before the input ends, with a batch that has waited", async () => {
    const { child, printed, ended } = start("--batch 100 --batch-wait 20ms", ["echo"])
    child.stdin.write("a\nb\n")
    await printed("a b\n")
    child.stdin.end("c")
    expect(await ended).toMatchObject({ status: 0, stdout: "a b\nc\n" })
  })

  it("runs fewer at once when descriptors run out, says so once, and fails no job", async () => {
    const command = [...jobscope, "run", "-j200", "--shell", "sleep 0.1; echo {}"]
    const { child, ended } = launch(["sh", "-c", 'ulimit -n 128; exec "$@"', "sh", ...command])
    child.stdin.end(numbers(200))
    const { status, stdout, stderr } = await ended
    expect([status, linesOf(stdout).length]).toEqual([0, 200])
    expect(stderr).toMatch(/^jobscope: There are too few file descriptors.*\n$/)
  })

  it("shows a dry run's commands, and makes no store", async () => {
    const cwd = tempDir()
    const { stdout } = await run("--dry-run --store run.db", ["touch"], "a\nit's here\n", { cwd })
    expect([stdout, readdirSync(cwd)]).toEqual(["touch a\ntouch 'it'\\''s here'\n", []])
  })
})

describe("a signal", () => {
  async function twoGroups(flags, grandchild) {
    const running = start(`-j2 --line-buffer --shell ${flags}`, `${grandchild} $$; wait; : {}`)
    running.child.stdin.write(numbers(9))
    const [text] = await running.printed(/(\d+ \d+\n){2}/)
    return { ...running, pids: text.trim().split(/\s/) }
  }

  it("stops every command and its children; a second one skips the grace", async () => {
    const { child, ended, pids } = await twoGroups("--grace 1h", STUBBORN_GRANDCHILD)
    child.kill("SIGINT")
    await until(() => pids.filter(isAlive).length === 2)
    child.kill("SIGINT")
    const { status, stderr } = await ended
    expect([status, pids.some(isAlive)]).toEqual([130, false])
    expect(stderr).toBe("jobscope: Stopped by SIGINT: 0 succeeded, 0 failed, 2 cancelled.\n")
  })

  it("that kills jobscope outright ends its commands too", async () => {
    const { child, pids } = await twoGroups("", "sleep 600 & echo $!")
    expect(pids.every(isAlive)).toBe(true)
    child.kill("SIGKILL")
    await until(() => !pids.some(isAlive))
  })
})

it.each(sharedStores)("resumes on $name, after kill -9 and with the input changed", async ({ location }) => {
  const [cwd, store] = [tempDir(), await location()]
  const script = `echo {n}; case {n} in bad) test -e go;; slow) ${awaiting("go")};; esac`
  // What is stored of an input holds NUL, and is cut in the middle of a surrogate pair.
  const table = (names) => `n,other\n${names.replace(/(\w+) ?/g, `$1,\0${"😀".repeat(600)}\n`)}`
  const again = (names) => start(`-j1 --format csv --store ${store} --shell`, script, table(names), { cwd })
  const first = again("a b a bad slow c")
  await first.printed("slow")
  first.child.kill("SIGKILL")
  await first.ended
  writeFileSync(join(cwd, "go"), "")

  const grown = "c a slow new a bad b a"
  expect(await again(grown).ended).toEqual({ status: 0, stdout: "c\nslow\nnew\nbad\na\n", stderr: "" })
  const [same, other] = await Promise.all([again(grown).ended, run(`--store ${store}`, ["echo"], "a")])
  expect([same, other.stdout]).toEqual([{ status: 0, stdout: "", stderr: "" }, "a\n"])

  const page = await (await openQueue(store)).list({ state: "succeeded" })
  const stored = page.jobs.map(({ payload }) => payload.input.split(",")[0])
  expect(stored).toEqual(expect.arrayContaining(["slow", "new", "bad"]))
})

it("waits out an outage of its store, and keeps its commands running", async () => {
  const [cwd, server, store] = [tempDir(), await sharedPostgres(), await emptyDatabase()]
  const database = new URL(store).pathname.slice(1)
  const script = `touch up{}; ${awaiting("go{}")}; echo {}`
  const { ended, output } = start(`-j2 --store ${store} --shell`, script, numbers(2), { cwd })
  await until(() => readdirSync(cwd).length === 2)
  await sql(server, `alter database ${database} allow_connections false`)
  await sql(server, "select pg_terminate_backend(pid, 30000) from pg_stat_activity where datname = $1", [database])
  writeFileSync(join(cwd, "go1"), "")
  await until(() => output.stderr.includes("Trying again"))
  await sql(server, `alter database ${database} allow_connections true`)
  writeFileSync(join(cwd, "go2"), "")
  expect(await ended).toMatchObject({ status: 0, stdout: "1\n2\n" })
  expect(await (await openQueue(store)).counts()).toSatisfy(
    ({ succeeded, queued, running }) => succeeded + queued + running === 2,
  )
})
