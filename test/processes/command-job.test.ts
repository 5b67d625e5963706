import { realpathSync } from "node:fs"
import fc from "fast-check"
import { describe, expect, it } from "vitest"
import { commandHandler, createPool, defineJob } from "../../src/promise.js"
import * as CommandJob from "../../src/services/processes/CommandJob.js"
import { LineSplitter } from "../../src/services/processes/LineSplitter.js"
import { CUT, Tail } from "../../src/services/processes/Tail.js"
import { openQueue, sharedStores } from "../support/queues.js"
import { tempDir, until } from "../support/waiting.js"
import { isAlive, STUBBORN_GRANDCHILD } from "./support.js"

async function worker(definition, policy = {}, options = {}, location = undefined) {
  const jobs = await openQueue(location, options)
  const type = defineJob("command", policy)
  await jobs.work(type, commandHandler(definition))
  const add = async (payload?) => (await jobs.add(type, payload)).id
  const logged = async (id) => (await until(async () => (await jobs.logs(id))[0])).text
  return { jobs, add, logged, run: async (payload?) => jobs.result(await add(payload)) }
}

describe("a command job", () => {
  it.each([
    ["0.25", 0.25, null],
    ["40% Copying a b", 0.4, "Copying a b"],
    ["3/4", 0.75, null],
    ["soon", 0.125, null],
  ])("reports its progress as %j on stderr", async (amount, progress, progressDetail) => {
    const shell = `printf 'jobscope:progress .125\\njobscope:pro' >&2; echo gress '${amount}' >&2; exit 1`
    const { jobs, add } = await worker({ shell })
    const job = await jobs.wait(await add())
    expect([job.progress, job.progressDetail ?? null]).toEqual([progress, progressDetail])
  })

  it("takes fields, a folder, variables and the payload on stdin", async () => {
    const dir = realpathSync(tempDir())
    const payload = { dir, who: "$(id) 'x'" }
    const { run } = await worker({
      shell: 'echo {who} "$WHO" "$PWD" $JOBSCOPE_ATTEMPT; cat >&2',
      cwd: "{dir}",
      env: { WHO: "<{who}>" },
    })
    const stdout = `$(id) 'x' <$(id) 'x'> ${dir} 1\n`
    expect(await run(payload)).toEqual({ exitCode: 0, stdout, stderr: `${JSON.stringify(payload)}\n` })
  })

  it.each([
    [["tool", "-w", "%{http_code} %{time_total} %{{http_code}}", "{url}"], []],
    [["curl", "-w", "%{url} %header{etag}", "{url}"], []],
    [["git", "diff", "@{u}", "{url}^{tree}"], []],
    [
      ["psql", "%{url}%", "%{term}", "deploy@{u}", "a^{tag}", "{http_code}"],
      ["term", "u", "tag", "http_code"],
    ],
  ])("leaves a program's own braces alone in %j", (command, more) => {
    for (const definition of [{ command }, { shell: command.join(" ") }]) {
      expect(CommandJob.make(definition).fields.map(({ name }) => name)).toEqual(["url", ...more])
    }
  })

  it("fails with the status and stderr, and retries unless the payload is at fault", async () => {
    const { jobs, add } = await worker({ shell: "echo no {x} >&2; exit 3" }, { attempts: 2, backoff: 0 })
    const ended = async (payload) => jobs.wait(await add(payload))
    expect(await ended({ x: 1 })).toMatchObject({
      attempt: 2,
      error: { message: "The script exited with status 3: no 1" },
    })
    expect(await ended({ x: "a\0" })).toMatchObject({ attempt: 1, error: { message: expect.stringContaining("NUL") } })
  })

  it("fits its result to the store's limit, however the output must be escaped", async () => {
    const { run } = await worker(
      { shell: "head -c 9000 /dev/zero; echo end; echo short >&2" },
      {},
      { limits: { result: 2000 } },
    )
    const result = await run()
    expect(JSON.stringify(result).length).toBeLessThanOrEqual(2000)
    expect(result.stdout).toMatch(/^\[earlier output cut\]\n\0{250,}end\n$/)
    expect(result.stderr).toBe("short\n")
  })

  it.each(sharedStores)("records an outcome on $name whatever bytes it prints", async ({ location }) => {
    // NUL, and half a surrogate pair as UTF-8.
    const print = "printf 'a\\000b\\355\\240\\275c'"
    const { jobs, add } = await worker({ shell: `${print}; ${print} >&2; exit {status}` }, {}, {}, await location())
    const [good, bad] = await Promise.all([0, 1].map(async (status) => jobs.wait(await add({ status }))))
    const text = "a\0b\ufffd\ufffd\ufffdc"
    expect(good.result).toEqual({ exitCode: 0, stdout: text, stderr: text })
    expect(bad.error.message).toBe(`The script exited with status 1: ${text}`)
    expect((await jobs.logs(bad.id)).map((line) => line.text)).toEqual([text, text])
  })

  it("fails only the job whose folder is missing", async () => {
    const { run } = await worker({ command: ["pwd"], cwd: "/{dir}" })
    await expect(run({ dir: "jobscope-absent" })).rejects.toThrow('directory "/jobscope-absent" does not exist')
    expect((await run({ dir: "" })).stdout).toBe("/\n")
  })

  it("logs while it runs, and a cancel ends its whole group", async () => {
    const { jobs, add, logged } = await worker({ shell: `${STUBBORN_GRANDCHILD}; wait` }, { grace: "50ms" })
    const id = await add()
    const pid = await logged(id)
    expect(isAlive(pid)).toBe(true)
    await jobs.cancel(id)
    expect([(await jobs.wait(id)).state, isAlive(pid)]).toEqual(["cancelled", false])
  })

  it("runs in a pool, under the pool's timeout", async () => {
    const pool = createPool(commandHandler({ command: ["sleep", "{seconds}"] }), { timeout: "100ms" })
    await expect(pool.run({ seconds: 600 })).rejects.toMatchObject({ reason: "timeout" })
    await pool.close()
  })

  it("lists its fields, and refuses one that climbs out of its folder", () => {
    const job = CommandJob.make({ command: ["ls", "{a}"], cwd: "../{b.c}", env: { X: "{d}" }, stdin: "{a}{e}" })
    expect(job.fields.map((field) => field.name).sort()).toEqual(["a", "b.c", "d", "e"])
    job.check({ a: 1, b: { c: "x..y" }, d: 1, e: 1 })
    expect(() => job.check({ a: 1, b: { c: "x/../.." }, d: 1, e: 1 })).toThrow(/may not add "\.\."/)
  })

  it.each([
    [{}, "command"],
    [{ command: "ls -l" }, "command"],
    [{ command: ["sleep", 1] }, "command.1"],
    [{ command: ["{program}"] }, "command"],
    [{ command: ["bash", "-ec", "{script}"] }, "command"],
    [{ shell: " {program} x" }, "shell"],
    [{ shell: "ls", env: { PORT: 80 } }, "env.PORT"],
    [{ shell: "ls", cdw: "/" }, "cdw"],
  ])("refuses %j", (definition, option) => {
    expect(() => CommandJob.make(definition)).toThrow(expect.objectContaining({ _tag: "InvalidOption", option }))
  })
})

describe("however output is cut into chunks", () => {
  const text = fc.string({ unit: fc.constantFrom("a", "é", "😀", "\n", "\r\n"), maxLength: 60 })
  const chunked = (value, size) => {
    const bytes = Buffer.from(value)
    return Array.from({ length: Math.ceil(bytes.length / size) }, (_, at) => bytes.subarray(at * size, (at + 1) * size))
  }
  const check = (holds) =>
    fc.assert(fc.property(text, fc.integer({ min: 1, max: 30 }), fc.integer({ min: 1, max: 30 }), holds), { seed: 1 })

  it("the tail is the end of it, in whole characters", () =>
    check((value, size, limit) => {
      const tail = new Tail(limit)
      for (const chunk of chunked(value, size)) tail.push(chunk)
      const kept = [...value]
      while (Buffer.byteLength(kept.join("")) > limit) kept.shift()
      expect(tail.text()).toBe((kept.join("") === value ? "" : CUT) + kept.join(""))
    }))

  it("the lines are the same, and long ones lose nothing", () =>
    check((value, size, longest) => {
      const lines = (limit, chunks) => {
        const splitter = new LineSplitter(limit)
        return [...chunks.flatMap((chunk) => splitter.push(chunk)), ...splitter.end()]
      }
      expect(lines(1000, chunked(value, size))).toEqual(
        value.match(/.*\r?\n|.+/gu)?.map((line) => line.trimEnd()) ?? [],
      )
      const pieces = lines(longest, chunked(value, size))
      expect(pieces.join("")).toBe(value.replace(/\r?\n/g, ""))
      expect(pieces).toEqual(lines(longest, [Buffer.from(value)]))
      expect(pieces.every((piece) => piece.length <= longest + 1 && piece.isWellFormed())).toBe(true)
    }))
})
