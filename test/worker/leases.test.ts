import { execFileSync, spawn } from "node:child_process"
import { once } from "node:events"
import { createInterface } from "node:readline"
import Database from "better-sqlite3"
import { describe, expect, it, onTestFinished } from "vitest"
import { handleOf } from "../../src/programs/promise/JobQueue.js"
import { defineJob } from "../../src/promise.js"
import { JobReader } from "../../src/services/store/Store.js"
import { bundled } from "../support/bundled.js"
import { openQueue, partOf, sharedStores } from "../support/queues.js"
import { until } from "../support/waiting.js"

const task = defineJob("task")
const worker = bundled("test/worker/fixtures/worker.mjs")

function startWorker(settings) {
  const args = [worker.path, JSON.stringify({ lease: "1s", ...settings })]
  const child = spawn(process.execPath, args, { stdio: ["ignore", "pipe", "inherit"] })
  const closed = once(child, "close")
  const lines = []
  createInterface(child.stdout).on("line", (line) => lines.push(line))
  onTestFinished(async () => void (child.kill("SIGKILL") && (await closed)))
  const says = (start) => until(() => lines.find((line) => line.startsWith(start)), `the line "${start}"`)
  return Object.assign(child, { closed, lines, says })
}

/** SQLite has one writer, so a process that is frozen in mid-commit stops all others. This picks another moment. */
function freeze(child, store) {
  if (store.includes("://")) return child.kill("SIGSTOP")
  const database = new Database(store)
  database.exec("BEGIN IMMEDIATE")
  child.kill("SIGSTOP")
  const isStopped = () =>
    execFileSync("ps", ["-o", "stat=", "-p", String(child.pid)], { encoding: "utf8" }).includes("T")
  return until(isStopped).finally(() => database.close())
}

/** These tests mostly wait for leases to run out, so the stores wait side by side. */
const onEachStore = (title, body) =>
  it(title, async () => {
    const ends = await Promise.allSettled(sharedStores.map(async ({ location }) => body(await location())))
    for (const [index, { status, reason }] of ends.entries()) {
      if (status === "rejected") throw new Error(`Failed on ${sharedStores[index].name}`, { cause: reason })
    }
  })

describe("leases, on each store,", () => {
  onEachStore("fence a worker that was frozen, stop its handler and let it work again", async (store) => {
    const jobs = await openQueue(store)
    const frozen = startWorker({ store })
    const { id } = await jobs.add(task, "hold")
    await frozen.says(`start ${id}`)
    await freeze(frozen, store)
    const second = await jobs.work(task, () => "second")
    expect(await jobs.result(id)).toBe("second")
    await second.close()
    frozen.kill("SIGCONT")
    await frozen.says(`stop ${id} worker-lost`)
    await frozen.says("warning This worker's lease expired")
    expect(await jobs.result((await jobs.add(task, "quick")).id)).toBe(frozen.pid)
    expect(await jobs.get(id)).toMatchObject({ result: "second", attempt: 1 })
    expect(await jobs.logs(id)).toEqual([])
  })

  onEachStore("fail a job that keeps killing its worker, and none of its neighbours", async (store) => {
    const jobs = await openQueue(store)
    const added = await jobs.addMany(task, ["quick", "quick", "kill", "quick", "quick"])
    const ended = Promise.all(added.map(({ id }) => jobs.wait(id)))
    let deaths = 0
    while (await Promise.race([startWorker({ store, lease: "500ms" }).closed, ended.then(() => false)])) deaths++
    expect(deaths).toBe(3)
    expect((await ended).map(({ error, state }) => error?.reason ?? state).join(" ")).toBe(
      "succeeded succeeded worker-lost succeeded succeeded",
    )
  })

  onEachStore("are renewed through a drain that is longer than they are", async (store) => {
    const jobs = await openQueue(store)
    const draining = startWorker({ store, lease: "2s" })
    const { id } = await jobs.add(task, "hold")
    await draining.says(`start ${id}`)
    await jobs.work(task, () => "second run")
    draining.kill("SIGTERM")
    await draining.says("draining")
    const { run } = handleOf(jobs)
    const reader = await partOf(jobs, JobReader)
    const expiry = async () => (await run(reader.workers)).find(({ running }) => running === 1).expiresAt
    const first = await expiry()
    await until(async () => (await expiry()) > first + 2500)
    draining.kill("SIGUSR2")
    expect(await draining.closed).toEqual([0, null])
    expect(await jobs.get(id)).toMatchObject({ result: draining.pid, attempt: 1 })
  })

  onEachStore("give back a limit's capacity when its holder is killed", async (store) => {
    const jobs = await openQueue(store)
    const holder = startWorker({ store, lease: "2s", policy: { limit: 1 } })
    const [first, second] = await jobs.addMany(task, ["hold", "quick"])
    await holder.says(`start ${first.id}`)
    const ran = []
    await jobs.work(defineJob("task", { limit: 1 }), (way) => void ran.push(way))
    const other = defineJob("other")
    await jobs.work(other, () => {})
    await jobs.result((await jobs.add(other, null)).id)
    expect(ran).toEqual([])
    holder.kill("SIGKILL")
    await jobs.result(second.id)
    expect(ran).toEqual(["hold", "quick"])
  })
})
