// Adds jobs, through the library and over HTTP, and remembers what was acknowledged and how it first ended.
import { setTimeout as pause } from "node:timers/promises"
import { EVENTS } from "./orders.mjs"
import { randomJob } from "./types.mjs"

const ignoreOutage = (error) => {
  if (error._tag !== "StoreError") throw error
}

async function post(url, body) {
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) }
  const answer = await fetch(url, { ...request, signal: AbortSignal.timeout(1000) })
    .then(async (response) => ({ status: response.status, body: await response.json() }))
    .catch(() => undefined)
  if (answer === undefined || answer.status === 503 || answer.status === 429) return undefined
  if (answer.status >= 300 && answer.body.code !== "job-finished")
    throw new Error(`The service answered ${answer.status}: ${JSON.stringify(answer.body)}`)
  return answer.body
}

export function makeLoad({ jobs, cluster, random, remember = true }) {
  const load = {
    count: 0,
    hasEnded: false,
    acknowledged: new Map(),
    cancelled: new Set(),
    firstSeen: new Map(),
    sent: new Map(),
  }

  const cancelAndWatch = async (batch, added) => {
    const index = batch.findIndex(
      ({ type, payload }) =>
        ["long", "tree", "command"].includes(type) || (type === "completing" && payload.millis > 100),
    )
    const { id } = added[Math.max(index, 0)]
    await pause(30)
    if (index >= 0 && Number(id) % 3 === 0) {
      if (remember) load.cancelled.add(id)
      await jobs.cancel(id)
    }
    if (remember) load.firstSeen.set(id, await jobs.wait(id))
  }

  /** Answers with nothing if it is not known whether the event is stored. */
  const send = (id, value) => {
    const { url } = cluster.nodes[(Number(id) + value) % cluster.nodes.length]
    const unique = String(value)
    if (url) return post(`${url}/v1/jobs/${id}/events/go`, { value, unique })
    return jobs.send(id, "go", value, { unique }).catch((error) => error._tag === "JobFinished" || ignoreOutage(error))
  }

  /** Sends an order its events, each until it is acknowledged. One order in five is cancelled on the way. */
  const guide = async (id) => {
    for (const value of EVENTS) {
      await pause((Number(id) * value * 37) % 400)
      if (load.hasEnded) return
      if (Number(id) % 15 === value * 5 - 5) {
        if (remember) load.cancelled.add(id)
        await jobs.cancel(id).catch(ignoreOutage)
      }
      while (!load.hasEnded && (await send(id, value)) === undefined) await pause(100)
      if (load.hasEnded) return
      if (remember) load.sent.set(`${id} ${value}`, Date.now())
    }
  }

  /** An add that fails may still have landed. Such jobs are checked too, but nobody was promised them. */
  load.add = async (size) => {
    const batch = Array.from({ length: size }, () => randomJob(random))
    const { url } = random.pick(cluster.nodes)
    const added = await (url ? post(`${url}/v1/jobs`, batch) : jobs.addByName(batch).catch(ignoreOutage))
    if (added === undefined) return pause(100)
    load.count += size
    if (remember) for (const [index, { id }] of added.entries()) load.acknowledged.set(id, batch[index])
    cancelAndWatch(batch, added).catch(ignoreOutage)
    for (const [index, { id }] of added.entries()) if (batch[index].type === "order") guide(id)
  }
  return load
}
