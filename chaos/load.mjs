// Adds jobs, through the library and over HTTP, and writes down what was acknowledged and how it first ended.
import { join } from "node:path"
import { setTimeout as pause } from "node:timers/promises"
import { each, mix } from "./features.mjs"
import { digest } from "./history.mjs"
import { lineWriter } from "./lines.mjs"

/** The largest run that has the scarce types in their full shares. A larger one has no more of them than this one. */
const FULL_SHARES = { jobsPerFault: 300, jobs: 100_000 }

const ignoreOutage = (error) => {
  if (error._tag !== "StoreError") throw error
}

/** Answers with nothing if it is not known what came of the request. */
async function post(url, body, patience = 1500) {
  const request = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) }
  const answer = await fetch(url, { ...request, signal: AbortSignal.timeout(patience) })
    .then(async (response) => ({ status: response.status, body: await response.json() }))
    .catch(() => undefined)
  // A service that wakes from a freeze can time out an unused connection before it reads the request that has come on it.
  if (answer === undefined || [408, 429, 503].includes(answer.status)) return undefined
  if (answer.status >= 300 && answer.body.code !== "job-finished")
    throw new Error(`The service answered ${answer.status}: ${JSON.stringify(answer.body)}`)
  return answer.body
}

function jobMaker(random, { jobs, faults }) {
  const density = Math.max(1, jobs / Math.max(1, faults) / FULL_SHARES.jobsPerFault, jobs / FULL_SHARES.jobs)
  const deck = Object.entries(mix).flatMap(([type, { share, scarce }]) =>
    Array(Math.ceil((100 * share) / (scarce ? density : 1))).fill(type),
  )
  return (type = deck[random.below(100_000)] ?? "plain") => {
    const payload = mix[type].payload(random, density)
    return { type, payload, ...(payload.key === undefined ? {} : { key: payload.key }) }
  }
}

export function makeLoad({ jobs, cluster, store, random, size = { jobs: 0, faults: 0 }, remember = true }) {
  const log = lineWriter(join(cluster.dir, "load.events"))
  const [nextJob, followers] = [jobMaker(random, size), each("follow")]
  let batches = 0

  const load = {
    jobs,
    cluster,
    store,
    post,
    ignoreOutage,
    count: 0,
    hasEnded: false,
    flush: log.flush,
    /** An event about a job gives its `id` first. */
    note: (event, fields) => remember && log.write(JSON.stringify({ at: Date.now(), event, ...fields })),
    /** An error that nobody expects fails the run, but only at its end. */
    guard: (work) =>
      work?.catch(ignoreOutage).catch((error) => {
        if (!remember) throw error
        load.note("unexpected", { message: String(error) })
      }),
    /** Returns early once the load is ending. */
    wait: async (millis) => {
      for (const until = Date.now() + millis; Date.now() < until && !load.isEnding; ) await pause(100)
    },
    cancel: (id) => {
      load.note("cancel", { id })
      return jobs.cancel(id).catch(ignoreOutage)
    },
  }

  const cancelAndWatch = async (batch, added) => {
    const slow = batch.findIndex(
      ({ type, payload }) =>
        ["long", "tree", "command"].includes(type) || (type === "completing" && payload.millis > 100),
    )
    const { id } = added[slow >= 0 ? slow : batch.findIndex(({ type }) => type === "plain")] ?? {}
    if (id === undefined) return
    await pause(30)
    if (slow >= 0 && Number(id) % 3 === 0) await load.cancel(id)
    if (!remember) return
    const { state, result, finishedAt } = await jobs.wait(id)
    load.note("seen", { id, state, result, finishedAt: +finishedAt })
  }

  /** An add that fails may still have landed. Such jobs are checked too, but nobody was promised them. `types` overrides the mix. */
  load.add = async (length, types) => {
    const batch = Array.from({ length }, () => nextJob(types && random.pick(types)))
    const { url } = random.pick(cluster.nodes)
    const [from, number] = [Date.now(), ++batches]
    const added = await load.guard(url ? post(`${url}/v1/jobs`, batch) : jobs.addByName(batch))
    if (added === undefined) return pause(100)
    load.count += length
    for (const [index, { id }] of added.entries()) {
      const job = batch[index]
      load.note("acknowledged", { id, from, batch: number, type: job.type, payload: digest(job.payload) })
      for (const follow of followers) load.guard(follow(load, id, job))
    }
    load.guard(cancelAndWatch(batch, added))
  }

  /** Starts what the features do beside the adds. Answers with a function that ends it. */
  load.start = async () => {
    for (const prepare of each("prepare")) await prepare(load)
    const steering = each("steer").map((steer) => load.guard(steer(load)))
    return () => {
      load.isEnding = true
      return Promise.all(steering)
    }
  }
  return load
}
