import { writeFileSync } from "node:fs"
import { join } from "node:path"
import fc from "fast-check"
import { expect, it } from "vitest"
import { launch } from "../server/support.js"
import { tempDir } from "../support/waiting.js"
import { load } from "./load.js"

const job = (...lines) => `jobs:\n  a:\n${lines.map((line) => `    ${line}\n`).join("")}`
const date = (...lines) => job("command: [date]", ...lines)

it.each([
  [date("timout: 5s"), 4, 'job "a": Unknown option "timout". Did you mean "timeout"?'],
  [date("timeout: 30"), 4, '"timeout": expected a duration with a unit, such as "30s"'],
  [date('backoff: "30"'), 4, '"backoff": expected a duration'],
  [date("every: 60"), 4, "with a unit"],
  [date("concurrency:", "  max: 2", "  idle: 5"), 6, '"concurrency.idle": expected a duration with a unit'],
  [date("timeout:"), 4, "has no value"],
  [date("rate: fast"), 4, '"rate": expected a rate'],
  [date("key: {user}"), 4, "needs quotes"],
  [date("shell: date"), 4, "Keep one"],
  [date("isolate: thread"), 4, 'goes with "module"'],
  [date("batch: { size: 2 }"), 4, 'needs a "module"'],
  [date("payload: 1"), 4, "belongs to a schedule"],
  [date('cron: "0 0 30 2 *"'), 4, '"cron"'],
  [date("cron: * * * * *"), 4, "Put the value in quotes"],
  [date("cron: */5 * * * *"), 4, "Put the value in quotes"],
  [date('cron: "@daily"', "timezone: Europe/Berlim"), 5, "Europe/Berlin"],
  [date("every: 1h", "schedules:", "  - every: 2h"), 6, 'already a schedule "a"'],
  [date("schedules:", "  - name: b", "    every: 2"), 6, "with a unit"],
  [date("schedules:", "  - cron: '@daily'", "    timezone:"), 6, '"schedules.0.timezone" has no value'],
  [date("every: 1h", "payload:", "  id: 12345678901234567891"), 6, "Put it in quotes"],
  [date("every: 1h", "payload: &loop [*loop]"), 5, "payload"],
  ["limits:\n  jobs:", 2, '"limits.jobs" has no value'],
  [date("command: [id]"), 4, "unique"],
  [job("timeout: 1s"), 2, "Say what the job runs"],
  [job("command: echo hi"), 3, 'use "shell"'],
  [job("command:", "  - echo", "  - {path}"), 5, "needs quotes"],
  [job("command: [echo, '{n}']", "every: 1h", "payload: { m: 1 }"), 5, 'no field "n"'],
  [job("command: [echo, '{n}']", "example: {}"), 4, 'no field "n"'],
  [job("module: ./missing.mjs"), 3, "missing.mjs"],
  [job("module: ./named.mjs"), 3, 'It exports "run"'],
  [job("http:", "  url: http://127.0.0.1/", "  metod: GET"), 5, 'Did you mean "method"?'],
  [job("http:", "  url: http://127.0.0.1/", "  headers:", `    x-key: $\{JOBSCOPE_UNSET}`), 6, "JOBSCOPE_UNSET"],
  ["x-base: &base\n  attemps: 2\njobs:\n  a:\n    <<: *base\n    shell: date", 2, 'Did you mean "attempts"?'],
  ["\njob:\n  a: 1", 2, 'Did you mean "jobs"?'],
  ["", 1, 'write "jobs: {}"'],
  ["\ufeff# The nightly jobs\n\n", 1, 'write "jobs: {}"'],
  ["jobs: [a]", 1, "job types by name"],
  ["jobs:\n  a:", 2, "Expected a job's options"],
  ["just words", 1, 'such as "jobs:"'],
  ["lease: 15", 1, "with a unit"],
  ["port: http", 1, '"port"'],
  ["token: secret", 1, "Set JOBSCOPE_TOKEN"],
  ["limits:\n  payload: 1MiB\n  request: lots", 3, "a size such as"],
  ["log:\n  level: loud", 2, '"log.level"'],
  ["```yaml\njobs: {}\n```", 1, "Markdown fences"],
  ["jobs:\n\ta: 1", 2, "Indent with spaces"],
  [Buffer.from("jobs:\n  caf\xe9: {}", "latin1"), 2, "Save the file as UTF-8"],
])("refuses %j at line %i", async (content, line, message) => {
  const lines = await load(content)
  expect(lines).toEqual([expect.stringContaining(message)])
  expect(lines[0]).toMatch(new RegExp(`^c\\.yaml:${line}: `))
})

it("reports every section at fault, in the order of the file", async () => {
  const lines = await load("jobs:\n  a: { shell: date, attempts: 0 }\n  b: { shel: date }\nprot: 1")
  expect(lines.map((line) => line.split(" ")[0])).toEqual(["c.yaml:2:", "c.yaml:3:", "c.yaml:4:"])
})

const CLEAN = `limits: { payload: 2MiB, waiters: 5 }
x-env: &env { MODE: 0755, UNSET: null }
jobs:
  café:
    shell: |
      echo one
      echo two
    env: *env
  007:
    command: [sleep, 1.0, true, null, 0x10]
    every: 1h
    payload: { name: 1.0 }
`

it("takes a command's words as they were typed, and data as data", async () => {
  const plan = await load(CLEAN)
  expect(plan).toMatchObject({ engine: { limits: { payload: 2 ** 21 } }, http: { limits: { waiters: 5 } } })
  expect(plan.jobs.map(({ section }) => [section.name, section.work])).toEqual([
    ["café", { shell: "echo one\necho two\n", env: { MODE: "0755", UNSET: null } }],
    ["007", { command: ["sleep", "1.0", "true", "null", "0x10"] }],
  ])
  expect(plan.jobs[1].schedules[0].options.payload).toEqual({ name: 1 })
})

it("removes stored jobs only for a file that lists its own", async () => {
  expect(await load("jobs: {}")).toMatchObject({ jobs: [], source: expect.stringContaining("c.yaml") })
  for (const cutOff of ["name: a\nport: 1", "name: a\njobs:"]) {
    expect(await load(cutOff)).toMatchObject({ jobs: [], source: undefined })
  }
})

it("reads one anchor as text in a command and as data elsewhere", async () => {
  const { jobs } = await load(`x-n: &n 5
x-data: &data { name: 1, env: true, 007: 9007199254740991 }
jobs:
  a: { command: [echo, *n, 12345678901234567891], env: *data, attempts: *n, every: 1h, payload: *data }`)
  expect(jobs[0].section).toMatchObject({
    work: { command: ["echo", "5", "12345678901234567891"], env: { name: "1", env: "true" } },
    policy: { attempts: 5 },
    schedules: [{ options: { payload: { name: 1, env: true, "007": 9007199254740991 } } }],
  })
})

it("answers any damage to a file with a plan or a line", async () => {
  const piece = fc.constantFrom(..." \n\t:-[]{},&*!|>'\"#?%0", "<<: ", "*env", "null", "!!set ", "!!binary ", "\n---\n")
  const edits = fc.array(fc.tuple(fc.nat(CLEAN.length), fc.nat(12), piece), { minLength: 1, maxLength: 3 })
  const outcomes = new Set()
  for (const sample of fc.sample(edits, { seed: 3, numRuns: 100 })) {
    const text = sample.reduce((all, [at, gone, put]) => all.slice(0, at) + put + all.slice(at + gone), CLEAN)
    const answer = await load(text)
    outcomes.add(Array.isArray(answer))
    if (Array.isArray(answer)) for (const line of answer) expect(line, text).toMatch(/^c\.yaml:\d+: /)
  }
  expect(outcomes.size).toBe(2)
})

it("reads a file alike with a byte order mark, in UTF-16 and with any line ends", async () => {
  const sectionsOf = async (content) => (await load(content)).jobs.map(({ section }) => section)
  const wide = (text) => Buffer.from(text, "utf16le")
  const windows = `\ufeff${CLEAN.replaceAll("\n", "\r\n")}`
  for (const content of [windows, CLEAN.replaceAll("\n", "\r"), wide(windows), wide(windows).swap16(), wide(CLEAN)]) {
    expect(await sectionsOf(content)).toEqual(await sectionsOf(CLEAN))
  }
})

it("check prints each schedule's next runs, or the faults with status 2", async () => {
  const cwd = tempDir()
  writeFileSync(
    join(cwd, "jobscope.yaml"),
    date('cron: "0 9 1 1 *"', "timezone: Asia/Tokyo", "schedules: [{ name: odd, cron: 0 0 */2 * mon }]"),
  )
  writeFileSync(join(cwd, "bad.yaml"), date("timout: 1s"))
  const [text, json, bad] = await Promise.all(
    [[], ["--json", "--runs", "1"], ["--config", "bad.yaml"]].map((args) => launch(["check", ...args], { cwd }).ended),
  )
  const next = `${new Date().getUTCFullYear() + 1}-01-01T00:00:00.000Z`
  expect(text).toMatchObject({ status: 0, stdout: expect.stringContaining(next) })
  expect(text.stdout).toContain('jobscope.yaml: warning: schedule "odd"')
  expect(JSON.parse(json.stdout)).toMatchObject({
    ok: true,
    schedules: [{ name: "a", timezone: "Asia/Tokyo", next: [next] }, { name: "odd" }],
    warnings: [expect.stringMatching(/schedule "odd".*Vixie/)],
  })
  expect(bad).toMatchObject({
    status: 2,
    stderr: 'bad.yaml:4: job "a": Unknown option "timout". Did you mean "timeout"?\n',
  })
})
