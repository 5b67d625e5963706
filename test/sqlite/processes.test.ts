import { spawn } from "node:child_process"
import { once } from "node:events"
import { statSync } from "node:fs"
import { createInterface } from "node:readline"
import { setTimeout as pause } from "node:timers/promises"
import { expect, it, onTestFinished } from "vitest"
import { ids, job, times } from "../store/rig.js"
import { bundled } from "../support/bundled.js"
import { until } from "../support/waiting.js"
import { connect, openAt, tempStore } from "./harness.js"

const program = bundled("test/sqlite/peer.ts")

function peer(path, role, setUp = ":") {
  const command = [process.execPath, program.path, path, role]
  const child = spawn("sh", ["-c", `${setUp}; exec "$@"`, "sh", ...command], { stdio: ["ignore", "pipe", "inherit"] })
  const said = []
  createInterface(child.stdout).on("line", (line) => said.push(JSON.parse(line)))
  const ended = once(child, "close").then(() => said)
  const kill = () => {
    child.kill("SIGKILL")
    return ended
  }
  onTestFinished(async () => void (await kill()))
  return { ended, kill, hasSaid: (lines = 1) => until(() => said.length >= lines) }
}

const integrity = (path) => connect(path).pragma("integrity_check", { simple: true })

it("ten processes start on an empty store while one is killed in mid-migration", async () => {
  const path = tempStore()
  const doomed = peer(path, "hangInMigration")
  await doomed.hasSaid()
  const peers = times(8, () => peer(path, "addUnique"))
  const opening = openAt(path)
  expect(await Promise.race([opening, pause(300, "waiting")])).toBe("waiting")
  await doomed.kill()
  const rig = await opening
  const answers = [
    await rig.store.add([job({ unique: "u" })]),
    ...(await Promise.all(peers.map((it) => it.ended))),
  ].flat()
  expect(ids(answers)).toEqual(times(9, () => "1"))
  expect(answers.filter(({ created }) => created)).toHaveLength(1)
  expect(connect(path).prepare("SELECT count(*) FROM counters").pluck().get()).toBe(1)
  expect(integrity(path)).toBe("ok")
})

it("while another process holds the lock, timers and reads go on; when its add is undone, ours lands", async () => {
  const path = tempStore()
  const rig = await openAt(path)
  const before = await rig.add()
  const holder = peer(path, "hangInAdd")
  await holder.hasSaid()
  const adding = Promise.all(times(20, () => rig.add({ unique: "u" })))
  for (let tick = 0; tick < 10; tick++) expect(await Promise.race([adding, pause(10, "waiting")])).toBe("waiting")
  expect(await rig.list()).toEqual([before])
  await holder.kill()
  expect([before, ...new Set(await adding)]).toEqual(await rig.list())
  expect(await rig.counts()).toEqual({ queued: 2 })
})

it("every add that was acknowledged survives SIGKILL", async () => {
  const path = tempStore()
  const adders = times(2, () => peer(path, "addUntilRefused"))
  await Promise.all(adders.map((adder) => adder.hasSaid(50)))
  const acknowledged = ids((await Promise.all(adders.map((adder) => adder.kill()))).flat())
  const rig = await openAt(path)
  expect(await rig.store.unfinished(acknowledged)).toHaveLength(acknowledged.length)
  expect(await rig.counts()).toEqual({ queued: (await rig.list({ limit: 1e6 })).length })
  expect(integrity(path)).toBe("ok")
})

it("when the file can grow no more, an add is refused and nothing acknowledged is lost", async () => {
  const path = tempStore()
  const said = await peer(path, "addUntilRefused", "ulimit -f 2000").ended
  expect(said.pop()).toEqual({ reason: "unavailable", message: expect.stringContaining("Free some disk space") })
  expect(said.length).toBeGreaterThan(5)
  expect(await (await openAt(path)).list({ limit: 1e6 })).toEqual(ids(said))
  expect(integrity(path)).toBe("ok")
})

it("the write-ahead log stays bounded under readers that never rest", async () => {
  const path = tempStore()
  const rig = await openAt(path)
  await peer(path, "readForEver").hasSaid()
  const payload = JSON.stringify("x".repeat(4 * 2 ** 20))
  let largest = 0
  for (let written = 0; written < 40; written++) {
    await rig.store.cancel([await rig.add({ payload, keep: 0 })])
    largest = Math.max(largest, statSync(`${path}-wal`).size)
  }
  expect(largest).toBeLessThan(120 * 2 ** 20)
})
