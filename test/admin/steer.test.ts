import { expect, test } from "vitest"
import { defineJob } from "../../src/promise.js"
import { postgresUrl } from "../support/postgres.js"
import { jsonLines, rig } from "./rig.js"

const [mail, report] = [defineJob("mail"), defineJob("report")]
const statesOf = async (jobs) => (await jobs.list({ order: "oldest" })).jobs.map(({ state }) => state)

test("cancel and retry by id act on every id they can, and name the rest", async () => {
  const { jobs, cli } = await rig()
  await jobs.addMany(mail, [1, 2, 3])
  expect(await cli("cancel", "1", "99", "2")).toEqual({
    status: 2,
    stdout: "Job 1 is cancelled.\nJob 2 is cancelled.\n",
    stderr: expect.stringContaining('There is no job "99"'),
  })
  const [again, retried] = await Promise.all([cli("cancel", "2", "--json"), cli("retry", "3", "1", "--json")])
  expect(again).toMatchObject({ status: 0, stdout: '{"id":"2","cancelled":false}\n' })
  expect(jsonLines(retried.stdout)).toEqual([{ id: "1", retried: true }])
  expect(retried).toMatchObject({ status: 2, stderr: expect.stringContaining("it has not finished") })
  expect(await statesOf(jobs)).toEqual(["queued", "cancelled", "queued"])
})

test("an unclear selection changes nothing", async () => {
  const { jobs, cli } = await rig()
  await jobs.add(mail, 1)
  const refusals = [
    [cli("cancel"), /Give job ids, a filter/],
    [cli("cancel", "1", "--type", "mail"), /not both/],
    [cli("cancel", "--type", "mial"), /Did you mean "mail"/],
    [cli("cancel", "--state", "failed"), /have finished/],
  ]
  for (const [run, message] of refusals)
    expect(await run).toMatchObject({ status: 2, stderr: expect.stringMatching(message) })
  expect(await statesOf(jobs)).toEqual(["queued"])
})

test.each(["SQLite", "Postgres"])("steers by filter and by type on %s", async (kind) => {
  const { jobs, cli } = await rig(kind === "Postgres" ? await postgresUrl() : undefined)
  await jobs.addMany(mail, [1, 2])
  await jobs.add(report, 3)
  expect(await Promise.all([cli("cancel", "--type", "mail"), cli("pause", "mail")])).toMatchObject([
    { status: 0, stdout: "2 jobs cancelled.\n" },
    { status: 0, stdout: "Paused mail.\n" },
  ])
  expect(await statesOf(jobs)).toEqual(["cancelled", "cancelled", "queued"])
  await jobs.work(mail, (n) => n)
  expect((await cli("retry", "--state", "cancelled", "--json")).stdout).toBe('{"retried":2}\n')
  expect(await statesOf(jobs)).toEqual(["queued", "queued", "queued"])
  expect((await cli("resume", "mail", "--json")).stdout).toBe('{"type":"mail","paused":false}\n')
  expect(await jobs.result("2")).toBe(2)
})

test("pauses a group for a while, and says what a bulk retry skipped", async () => {
  const { jobs, cli } = await rig()
  for (const name of ["a", "b"]) await jobs.declare(defineJob(name, { group: "g" }))
  await jobs.cancel((await jobs.add(mail, 1, { unique: "u" })).id)
  await jobs.add(mail, 2, { unique: "u" })
  const [paused, retried] = await Promise.all([cli("pause", "g", "--for", "1h"), cli("retry", "--state", "cancelled")])
  expect(paused.stdout).toMatch(/^Paused a until \d.*Z\.\nPaused b until \d.*Z\.\n$/)
  expect(retried.stdout).toMatch(/^0 jobs retried\.\n1 job skipped\. Job 1 cannot be retried: .* same unique value/)
})
