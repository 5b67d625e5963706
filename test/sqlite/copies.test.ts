import { copyFileSync, rmSync } from "node:fs"
import * as Effect from "effect/Effect"
import { expect, it } from "vitest"
import * as SqliteDriver from "../../src/layers/sqlite/SqliteDriver.js"
import { ids, rigOf, run, succeeded, times } from "../store/rig.js"
import { tempStore } from "./harness.js"

const using = (path, use) =>
  run(Effect.scoped(Effect.flatMap(SqliteDriver.make({ path }), (store) => Effect.promise(() => use(rigOf(store))))))

it("a restored backup reissues no id, and a store that is opened again counts on", async () => {
  const [path, backup] = [tempStore(), tempStore()]
  expect(await using(path, (rig) => rig.add())).toBe("1")
  copyFileSync(path, backup)
  expect(await using(path, async (rig) => [await rig.add(), (await rig.worker()).id])).toEqual(["2", "1"])
  rmSync(path)
  copyFileSync(backup, path)
  const last = await using(path, async (rig) => {
    const added = await rig.addAll(times(3))
    expect(await rig.store.cancel(["2"])).toEqual([])
    const worker = await rig.worker()
    expect(worker.id).not.toBe("1")
    const claims = await worker.claim()
    expect(ids(claims)).toEqual(["1", ...added])
    await worker.settle(...claims.map((claim) => succeeded(claim)))
    expect(await rig.counts()).toEqual({ succeeded: 4 })
    return Number(added[2])
  })
  expect(await using(path, (rig) => rig.add())).toBe(String(last + 1))
})
