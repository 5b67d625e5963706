// The guarantees, as checks over what the handlers logged and what the store holds. Each yields what it finds wrong.
import { groupBy } from "./history.mjs"
import { LEASE, policies } from "./types.mjs"

const FINISHED = ["succeeded", "failed", "cancelled"]
/** Clocks are read to the millisecond, by several processes. */
const JITTER = 2
/** The longest that a node can take to learn of a lost lease: faults may follow one another on it. */
const NEWS = 15 * LEASE

function* everyJobEndsOnce({ jobs, runsByJob, acknowledged, firstSeen }) {
  for (const [id, added] of acknowledged) {
    const job = jobs.get(id)
    if (job === undefined) yield `job ${id} was acknowledged and is gone`
    else if (job.type !== added.type || JSON.stringify(job.payload) !== JSON.stringify(added.payload))
      yield `job ${id} has changed`
  }
  for (const { id, type, state, result, finishedAt } of jobs.values()) {
    if (!FINISHED.includes(state) && type !== "tick") yield `job ${id} (${type}) is still ${state}`
    const first = firstSeen.get(id)
    if (
      first &&
      JSON.stringify([first.state, first.result, first.finishedAt]) !== JSON.stringify([state, result, finishedAt])
    ) {
      yield `job ${id} ended twice: ${first.state}, then ${state}`
    }
    if (state !== "succeeded" || type === "command") continue
    const runs = runsByJob.get(id) ?? []
    const winner = runs.find(({ run }) => run === result)
    if (!winner?.ok) yield `job ${id} has the result ${result}, which no handler returned`
    else if (runs.some(({ live, start }) => live && start > winner.end))
      yield `job ${id} has the result of a superseded run`
  }
}

function* failuresHaveCauses({ jobs, steps, cancelled }) {
  for (const { id, type, state, error, payload, parent } of jobs.values()) {
    if (state !== "failed" && state !== "cancelled") continue
    const explained = {
      "worker-lost": true,
      requested: cancelled.has(id),
      replaced: type === "replaced",
      parent: jobs.get(parent)?.state !== "succeeded" && parent !== null,
      "child-failed": type === "tree",
      timeout: type === "thread",
      error:
        (type === "batched" && payload.failures > 0) ||
        payload?.doomed ||
        (type === "order" &&
          steps.get(id).some(({ kind, error }) => kind === "call" && error?.reason === "worker-lost")),
    }
    if (!explained[error.reason]) yield `job ${id} (${type}) ${state} for no cause: ${error.reason}, ${error.message}`
  }
}

function* rerunsFollowLostWorkers({ runsByJob }) {
  for (const [id, all] of runsByJob) {
    for (const runs of groupBy(
      all.filter(({ live }) => live),
      ({ step }) => step,
    ).values()) {
      for (const [index, later] of runs.slice(1).entries()) {
        const run = runs[index]
        const handedBack = run.reason === "shutdown" || run.reason === "worker-lost"
        const retried = (run.ok === false || run.threw) && later.attempt === run.attempt + 1
        if (later.start + JITTER < run.liveUntil) yield `job ${id} ran as ${run.run} and ${later.run} at once`
        else if (!retried && !handedBack && run.nodeLostAt > later.start + NEWS)
          yield `job ${id} ran again after ${run.run}, whose worker was not lost`
      }
    }
  }
}

function* overlaps(runs, most, what) {
  let open = []
  for (const run of runs) {
    open = [...open.filter(({ liveUntil }) => liveUntil > run.start), run]
    if (open.length > most) yield `${what} allows ${most} at once, but jobs ${open.map(({ id }) => id)} ran together`
  }
}

function* bursts(runs, rate, what) {
  const [most, window] = rate.match(/\d+/g).map(Number)
  for (let index = most; index < runs.length; index++) {
    const span = runs[index].start - runs[index - most].start
    if (span + JITTER < window)
      yield `${what} allows ${rate}, but ${most + 1} started in ${span} ms, up to job ${runs[index].id}`
  }
}

function* limitsHold({ runs, acknowledged }) {
  for (const [type, live] of groupBy(
    runs.filter(({ live }) => live),
    ({ type }) => type,
  )) {
    const { limit, rate, key, perKey = 1, keyRate } = policies[type] ?? {}
    if (limit) yield* overlaps(live, limit, type)
    if (rate) yield* bursts(live, rate, type)
    for (const [name, own] of key ? groupBy(live, ({ key }) => key) : []) {
      yield* overlaps(own, perKey, `${type} ${name}`)
      if (keyRate) yield* bursts(own, keyRate, `${type} ${name}`)
      const ids = perKey === 1 ? own.filter(({ id }) => acknowledged.has(id)).map(({ id }) => Number(id)) : []
      for (const [index, id] of ids.entries())
        if (id < ids[index - 1]) yield `${type} ${name} ran job ${id} after ${ids[index - 1]}`
    }
  }
}

function* schedulesFireOnce({ jobs, runsByJob }) {
  const ticks = [...jobs.values()].filter(({ type }) => type === "tick").sort((a, b) => a.runAt - b.runAt)
  if (!ticks.some(({ id }) => runsByJob.has(id))) yield "the schedule never ran"
  for (const [index, tick] of ticks.slice(1).entries()) {
    const gap = tick.runAt - ticks[index].runAt
    if (gap !== 1000) yield `the schedule's jobs ${ticks[index].id} and ${tick.id} are due ${gap} ms apart, not 1000`
  }
}

function* nothingOutlivesItsScope({ jobs, runs, survivors, events }) {
  for (const run of runs) {
    const job = jobs.get(run.id)
    if (job === undefined) yield `${run.run} ran job ${run.id}, which is not stored`
    else if (run.live && job.finishedAt !== null && run.liveUntil > +job.finishedAt + JITTER) {
      yield `${run.run} was still running ${run.liveUntil - job.finishedAt} ms after job ${job.id} (${job.type}) had ended`
    }
  }
  for (const [id, children] of groupBy(jobs.values(), ({ parent }) => parent)) {
    if (id === null) continue
    const expected = jobs.get(id).type === "order" ? 1 : 3
    if (children.length !== expected) yield `job ${id} has ${children.length} children, not ${expected}`
    for (const child of children)
      if (child.finishedAt > jobs.get(id).finishedAt) yield `job ${child.id} outlived its parent ${id}`
  }
  for (const pid of survivors) yield `process ${pid} of a command outlived it`
  for (const { node, unasked } of events) if (unasked) yield `${node} exited by itself (${unasked})`
}

function* effectsHappenOnce({ jobs, effects }) {
  const byJob = groupBy(effects, ({ job }) => job)
  if (effects.length === 0) yield "no handler committed a row"
  for (const { id, type, state, result } of jobs.values()) {
    const runs = (byJob.get(id) ?? []).map(({ run }) => run)
    const expected = type === "completing" && state === "succeeded" ? [result] : []
    if (String(runs) !== String(expected))
      yield `job ${id} is ${state} with the result ${result}, and has rows from [${runs}]`
  }
}

/** For a store that has the handlers' table. */
export const transactionChecks = { "a handler's writes committed once, with its success": effectsHappenOnce }

export const checks = {
  "every acknowledged job ended, with one outcome": everyJobEndsOnce,
  "every failure has a cause": failuresHaveCauses,
  "a job ran twice only after a lost worker": rerunsFollowLostWorkers,
  "no limit, key or rate was exceeded": limitsHold,
  "the schedule fired each instant once": schedulesFireOnce,
  "nothing outlived its scope": nothingOutlivesItsScope,
}
