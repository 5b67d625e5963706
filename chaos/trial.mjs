// One run of load and faults against one store, and the checker's verdict on it.
import { writeFileSync } from "node:fs"
import { join } from "node:path"
import { setTimeout as pause } from "node:timers/promises"
import { breaks } from "./breaks.mjs"
import { inflict } from "./faults.mjs"
import { troubleLasting } from "./lasting.mjs"
import { makeLoad } from "./load.mjs"
import { planted } from "./planted.mjs"
import { seeded } from "./types.mjs"
import { judge } from "./verdict.mjs"

/** With no job finishing for this long, the rest are taken to be stuck. */
const PATIENCE = 60_000
const PROGRESS_EVERY = 30_000
/** Adds that are under way at once, so that one which meets a fault does not hold up the load. */
const ADDERS = 4
/** How many faults may get ahead of the load, so that the last jobs meet faults too. */
const FAULTS_AHEAD = 10
/** Each add has a fifth of a fault's jobs, within these bounds. */
const BATCH = { least: 50, most: 200 }

const unfinishedIn = ({ scheduled, queued, running, waiting }) => scheduled + queued + running + waiting

/** Answers with a time before which every job that was added, the held schedule's aside, has finished. */
async function settled(jobs) {
  for (let least = Infinity, since = Date.now(); Date.now() - since < PATIENCE; await pause(200)) {
    const at = Date.now()
    const left = unfinishedIn(await jobs.counts())
    if (left === 0) return at
    if (left < least) [least, since] = [left, Date.now()]
  }
  return Date.now()
}

/** The load keeps pace with the faults, so that every fault meets running jobs. */
async function addAll(load, options, faultsDone) {
  const batch = Math.min(BATCH.most, Math.max(BATCH.least, Math.floor(options.jobs / options.faults / 250) * 50))
  let adding = 0
  const adder = async () => {
    while (load.count < options.jobs) {
      const begun = load.count + adding
      const size = Math.min(batch, options.jobs - begun)
      if (size > 0 && begun < (options.jobs * (faultsDone() + 1)) / (options.faults + 1)) {
        adding += size
        await load.add(size)
        adding -= size
      }
      await pause(ADDERS * Math.min(200, (500 * batch * options.faults) / options.jobs))
    }
  }
  await Promise.all(Array.from({ length: ADDERS }, (_, index) => pause(25 * index).then(adder)))
}

/** Prints the verdict, and answers whether every check passed or, with `break`, whether the right one failed. */
export async function trial({ jobs, cluster, store, dir }, options) {
  const began = Date.now()
  const seconds = () => Math.round((Date.now() - began) / 1000)
  const broken = breaks[options.break]
  const load = makeLoad({
    jobs,
    cluster,
    store,
    random: seeded(options.seed),
    size: options,
  })
  let faults = 0
  const report = async () => {
    const left = await jobs.counts().then(unfinishedIn, () => "an unknown number")
    console.log(`  ${seconds()} s: ${faults} faults, ${load.count} jobs acknowledged, ${left} unfinished`)
  }
  const progress = setInterval(report, PROGRESS_EVERY).unref()
  const endSteering = await load.start()
  const troubling = load.guard(troubleLasting(load))
  const harming = inflict({
    cluster,
    store,
    random: seeded(~options.seed),
    count: options.faults,
    jobs: options.jobs,
    only: broken?.faults,
    mayBegin: (n) => load.count >= (options.jobs * (n - FAULTS_AHEAD)) / (options.faults + 1),
    onDone: () => faults++,
  })
  const [tally] = await Promise.all([harming, addAll(load, options, () => faults)])
  await Promise.all([endSteering(), troubling])
  const settledAt = await settled(jobs)
  load.hasEnded = true
  const stoppedAt = Date.now()
  await cluster.stop("SIGTERM")
  clearInterval(progress)
  load.flush()
  writeFileSync(join(dir, "driver.json"), JSON.stringify(cluster.events))

  const kinds = Object.entries(tally).map((entry) => entry.join(" "))
  console.log(`  ${load.count} jobs acknowledged in ${seconds()} s, through ${faults} faults: ${kinds.join(", ")}`)
  const failed = await judge({ jobs, cluster, store, dir, settledAt, stoppedAt, tally }, options)
  if (!options.break) return failed.length === 0
  return failed.some((name) => name.includes(broken?.fails ?? planted[options.break].check))
}
