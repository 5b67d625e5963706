import { expect, it } from "vitest"
import { ids, succeeded, times } from "../store/rig.js"
import { postgresUrl } from "../support/postgres.js"
import { until } from "../support/waiting.js"
import { schemaOf } from "./harness.js"
import { clientAt, connectRig, someoneWaits } from "./support.js"

/** Two workers on two handles. `overtake` begins `first` on the slow one, and holds it up until `second` is done. */
async function twoWorkers() {
  const url = await postgresUrl()
  const rig = await connectRig(url)
  const [slow, quick] = [await (await connectRig(url)).worker(), await rig.worker()]
  const overtake = async (first, second) => {
    const locker = await clientAt(url, `begin; select from ${schemaOf(url)}.workers where id = ${slow.id} for update`)
    const held = first()
    await someoneWaits(url)
    const heldAt = await rig.store.now()
    await until(async () => (await rig.store.now()) > heldAt, "the store's clock to tick")
    await second()
    await locker.query("rollback")
    return held
  }
  return { rig, slow, quick, overtake }
}

it("a parent whose outcome waited for a lock does not finish before its child", async () => {
  const { rig, slow, quick, overtake } = await twoWorkers()
  await rig.add()
  const parent = await slow.claimOne()
  await slow.spawn(parent, [{}])
  const child = await quick.claimOne()
  await overtake(
    () => slow.settle(succeeded(parent)),
    () => quick.settle(succeeded(child)),
  )
  expect((await rig.get(parent.id)).finishedAt).toBeGreaterThanOrEqual((await rig.get(child.id)).finishedAt)
})

it("a claim that waited for a lock does not start a job before it was added", async () => {
  const { rig, slow, overtake } = await twoWorkers()
  const { id } = await overtake(slow.claimOne, rig.add)
  const { createdAt, startedAt } = await rig.get(id)
  expect(startedAt).toBeGreaterThanOrEqual(createdAt)
})

it("a claim that waited for a lock does not start a job before the last of its key finished", async () => {
  const { rig, slow, quick, overtake } = await twoWorkers()
  const [first, second] = await rig.addAll(times(2, () => ({ key: "k" })))
  const running = await quick.claimOne()
  expect(ids(await overtake(slow.claim, () => quick.settle(succeeded(running))))).toEqual([second])
  expect((await rig.get(second)).startedAt).toBeGreaterThanOrEqual((await rig.get(first)).finishedAt)
})
