// Adds jobs, through the library and over HTTP, and remembers what was acknowledged and how it first ended.
import { setTimeout as pause } from "node:timers/promises"
import { randomJob } from "./types.mjs"

const ignoreOutage = (error) => {
  if (error._tag !== "StoreError") throw error
}

async function post(url, batch) {
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(batch) }
  const answer = await fetch(`${url}/v1/jobs`, { ...request, signal: AbortSignal.timeout(1000) })
    .then(async (response) => ({ status: response.status, body: await response.json() }))
    .catch(() => undefined)
  if (answer === undefined || answer.status === 503 || answer.status === 429) return undefined
  if (answer.status >= 300) throw new Error(`The service answered ${answer.status}: ${JSON.stringify(answer.body)}`)
  return answer.body
}

export function makeLoad({ jobs, cluster, random, remember = true }) {
  const load = { count: 0, acknowledged: new Map(), cancelled: new Set(), firstSeen: new Map() }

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

  /** An add that fails may still have landed. Such jobs are checked too, but nobody was promised them. */
  load.add = async (size) => {
    const batch = Array.from({ length: size }, () => randomJob(random))
    const { url } = random.pick(cluster.nodes)
    const added = await (url ? post(url, batch) : jobs.addByName(batch).catch(ignoreOutage))
    if (added === undefined) return pause(100)
    load.count += size
    if (remember) for (const [index, { id }] of added.entries()) load.acknowledged.set(id, batch[index])
    cancelAndWatch(batch, added).catch(ignoreOutage)
  }
  return load
}
