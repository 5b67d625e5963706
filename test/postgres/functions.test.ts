import { describe, expect, it } from "vitest"
import * as Stores from "../../src/programs/Stores.js"
import { RELEASE } from "../../src/services/store/Releases.js"
import { restore } from "../formats/samples.js"
import { run } from "../store/rig.js"
import { postgresUrl, sql } from "../support/postgres.js"
import { schemaOf } from "./harness.js"
import { clientAt, connectRig, someoneWaits } from "./support.js"

/** A store whose functions were installed by `release`, and differ from ours: their clock says 7. */
async function installedBy(release, more = () => "") {
  const url = await postgresUrl()
  const schema = schemaOf(url)
  const rig = await connectRig(url)
  const worker = await rig.worker()
  await sql(
    url,
    `create or replace function ${schema}.clock() returns bigint language sql as 'select 7::bigint'; ${more(schema)};
     update ${schema}.compatibility set routines_release = '${release}', routines_hash = 'other'`,
  )
  const state = async () => {
    const [state] = await sql(
      url,
      `select routines_release as release, ${schema}.clock() <> 7 as ours from ${schema}.compatibility`,
    )
    return state
  }
  return { url, rig, worker, state }
}

describe("the functions of", () => {
  it.each(["0.1.9", RELEASE])("release %s are replaced, and its workers go on", async (release) => {
    const { url, rig, worker, state } = await installedBy(release)
    await connectRig(url)
    expect(await state()).toEqual({ release: RELEASE, ours: true })
    const id = await rig.add()
    expect(await worker.claimOne()).toMatchObject({ id })
  })

  it("a later release are left alone", async () => {
    const { url, state } = await installedBy("0.10.0")
    await connectRig(url)
    await run(Stores.upgrade(url, "any"))
    expect(await state()).toEqual({ release: "0.10.0", ours: false })
  })

  it("an older release are replaced under its live workers by migrate, but by no other command", async () => {
    const { url, state } = await installedBy("0.1.9")
    await expect(connectRig({ url, create: false })).rejects.toThrow('Run "jobscope migrate"')
    expect(await state()).toEqual({ release: "0.1.9", ours: false })
    await run(Stores.upgrade(url, "compatible"))
    expect(await state()).toEqual({ release: RELEASE, ours: true })
  })

  it.each([
    ["parameters", (s) => `create function ${s}.type_id(text, int default 0) returns int language sql as 'select 1'`],
    [
      "results",
      (s) => `drop function ${s}.type_id; create function ${s}.type_id(text) returns int language sql as 'select 1'`,
    ],
  ])("an older release may have had other %s", async (_, change) => {
    const rig = await connectRig((await installedBy("0.1.9", change)).url)
    const id = await rig.add()
    expect(await (await rig.worker()).claimOne()).toMatchObject({ id })
  })
})

it("a write of format 1 that is under way during the upgrade is refused", async () => {
  const url = await restore.postgres(1)
  const gate = await clientAt(url, "select pg_advisory_lock(1)")
  const waitAtGate = "select pg_advisory_xact_lock(1); select 0::bigint"
  await sql(url, `create or replace function jobscope.clock() returns bigint language sql as '${waitAtGate}'`)
  const write = sql(url, `call jobscope.run(1, 'drop-schedule', '{"name": "leap"}', 9000, null)`).catch(
    (error) => error,
  )
  await someoneWaits(url)
  await run(Stores.upgrade(url, "compatible"))
  await gate.query("select pg_advisory_unlock(1)")
  expect(await write).toMatchObject({ code: "JS001", detail: "2" })
  expect(await sql(url, "select name from jobscope.schedules")).toEqual([{ name: "leap" }])
})
