// One run of load and faults against one store, and the checker's verdict on it.
import { execFileSync } from "node:child_process"
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { setTimeout as pause } from "node:timers/promises"
import { checks, transactionChecks } from "./checks.mjs"
import { inflict } from "./faults.mjs"
import { groupBy, linesOf, readEvents, runsOf } from "./history.mjs"
import { makeLoad } from "./load.mjs"
import { stepChecks } from "./orders.mjs"
import { seeded } from "./types.mjs"

/** With no job finishing for this long, the rest are taken to be stuck. */
const PATIENCE = 60_000

async function settled(jobs) {
  for (let least = Infinity, since = Date.now(); Date.now() - since < PATIENCE; await pause(200)) {
    const [all, ticks] = [await jobs.counts(), await jobs.counts("tick")]
    const left = ["scheduled", "queued", "running", "waiting"].reduce(
      (sum, state) => sum + all[state] - ticks[state],
      0,
    )
    if (left === 0 && all.succeeded > 0) return
    if (left < least) [least, since] = [left, Date.now()]
  }
}

async function readJobs(jobs) {
  const all = new Map()
  for (let cursor; cursor !== null; ) {
    const page = await jobs.list({ order: "oldest", limit: 1000, cursor })
    for (const job of page.jobs) all.set(job.id, job)
    cursor = page.next
  }
  return all
}

/** Commands whose grandchild lived long enough to say so, and those whose process group is still there. */
function survivorsIn(dir) {
  const commands = new Set(linesOf(join(dir, "commands")).map((line) => line.split(" ")[0]))
  const processes = execFileSync("ps", ["-axo", "pgid=,stat=,args="], { encoding: "utf8" }).split("\n")
  const alive = processes
    .map((line) => line.trim().split(/\s+/))
    .filter(([group, state, name]) => commands.has(group) && !state.startsWith("Z") && /^(sh|sleep)$/.test(name))
  return [...linesOf(join(dir, "survivors")), ...alive.map(([group]) => group)]
}

/** The check that must fail when a guarantee is broken on purpose. */
const catches = {
  limit: "no limit, key or rate was exceeded",
  fencing: "a job ran twice only after a lost worker",
  completion: "a handler's writes committed once, with its success",
  step: "no finished step ran again",
  event: "events arrived once each, in order",
  undo: "the steps of failed and cancelled jobs were undone, the latest first",
}

/** Prints the verdict, and answers whether every check passed or, with `break`, whether the right one failed. */
export async function trial({ jobs, cluster, store, dir }, options) {
  const began = Date.now()
  const load = makeLoad({ jobs, cluster, random: seeded(options.seed) })
  let faults = 0
  const adding = async () => {
    while (load.count < options.jobs) {
      // The load keeps pace with the faults, so that every fault meets running jobs.
      if (load.count < (options.jobs * (faults + 1)) / (options.faults + 1))
        await load.add(Math.min(50, options.jobs - load.count))
      await pause(Math.min(200, (25_000 * options.faults) / options.jobs))
    }
  }
  const only = ["fencing", "completion"].includes(options.break) ? "freeze" : undefined
  const harming = inflict({
    cluster,
    store,
    random: seeded(~options.seed),
    count: options.faults,
    only,
    onDone: () => faults++,
  })
  const [tally] = await Promise.all([harming, adding()])
  await settled(jobs)
  load.hasEnded = true
  await cluster.stop("SIGTERM")

  const events = [...readEvents(dir), ...cluster.events]
  writeFileSync(join(dir, "driver.json"), JSON.stringify(cluster.events))
  const runs = runsOf(events)
  const runsByJob = groupBy(runs, ({ id }) => id)
  const effects = await store.effects?.()
  const facts = { ...load, effects, events, runs, runsByJob, jobs: await readJobs(jobs), survivors: survivorsIn(dir) }
  facts.steps = new Map()
  for (const { id, type } of facts.jobs.values()) if (type === "order") facts.steps.set(id, await jobs.steps(id))
  const ends = groupBy(facts.jobs.values(), ({ state, error }) =>
    state === "succeeded" ? state : (error?.reason ?? state),
  )
  const reruns = runs.length - new Set(runs.map(({ id, step, attempt }) => `${id} ${step} ${attempt}`)).size
  console.log(
    `  ${load.count} jobs acknowledged, ${facts.jobs.size} stored, ${runs.length} runs (${reruns} repeated), ${Math.round((Date.now() - began) / 1000)} s`,
  )
  console.log(`  ended: ${[...ends].map(([end, list]) => `${end} ${list.length}`).join(", ")}`)
  console.log(
    `  ${faults} faults: ${Object.entries(tally)
      .map((entry) => entry.join(" "))
      .join(", ")}`,
  )
  if (effects) console.log(`  ${effects.length} rows committed by handlers`)
  const kinds = groupBy([...facts.steps.values()].flat(), ({ kind }) => kind)
  console.log(`  steps: ${[...kinds].map(([kind, list]) => `${kind} ${list.length}`).join(", ")}`)
  const failed = []
  for (const [name, check] of Object.entries({ ...checks, ...stepChecks, ...(effects && transactionChecks) })) {
    const found = [...check(facts)]
    console.log(
      `  ${found.length === 0 ? "ok    " : "FAILED"} ${name}${found.length === 0 ? "" : ` (${found.length})`}`,
    )
    for (const line of found.slice(0, 5)) console.log(`           ${line}`)
    if (found.length > 0) failed.push(name)
  }
  return options.break ? failed.includes(catches[options.break]) : failed.length === 0
}
