// The features under test. Each is an object with any of these members:
//
//   policies, mix          Its job types, as in types.mjs
//   handlers(tools)        The workers' handlers, by type. A type with none gets `tools.simple`.
//   services(cluster)      Its jobs in the services' config
//   prepare(load)          Runs before the first job and the first fault
//   steer(load)            Runs beside the load, and returns soon after `load.isEnding` is set
//   follow(load, id, job)  Runs for each add that is acknowledged
//   read(job, jobs)        Answers with fields to lay over a stored job, for the checks
//   beside(job)            The id of another job, in whose part it must be checked
//   goesFirst(job)         Whether it must be checked in the first part
//   isShared(job)          Whether every part of the checker needs the job
//   mayBeGone(job)         Whether a job with this type and payload can be removed
//   explains(job, facts)   Whether the feature planned the job's failure or cancellation
//   checks                 By name. Each yields what it finds wrong in one part of the run: see parts.mjs.
//   breaks                 Planted bugs, by name: see sabotage.mjs
import { fileURLToPath } from "node:url"
import { changeConfig } from "./config.mjs"
import { completing } from "./features/completing.mjs"
import { expiry } from "./features/expiry.mjs"
import { groups } from "./features/groups.mjs"
import { large } from "./features/large.mjs"
import { orders } from "./features/orders.mjs"
import { rates } from "./features/rates.mjs"
import { reloads } from "./features/reloads.mjs"
import { removal } from "./features/removal.mjs"
import { residents } from "./features/residents.mjs"
import { schedules } from "./features/schedules.mjs"
import { topics } from "./features/topics.mjs"
import * as basic from "./types.mjs"

const features = [orders, completing, groups, rates, expiry, removal, schedules, topics, residents, reloads, large]

/** The member of that name, from each feature that has one. */
export const each = (member) => features.flatMap((feature) => feature[member] ?? [])
export const merged = (member) => Object.assign({}, ...each(member))
/** A function that gives the first answer, other than `undefined` or `false`, of the features' own. */
export function anyOf(member) {
  const all = each(member)
  return (...given) => all.reduce((answer, own) => answer || own(...given), undefined)
}

export const policies = { ...basic.policies, ...merged("policies") }
export const mix = { ...basic.mix, ...merged("mix") }

/** Adds the features' jobs to the services' config, and gives the commands the argument that survivors.mjs looks for. */
export function configure(cluster) {
  const command = ["sh", fileURLToPath(new URL("command.sh", import.meta.url)), cluster.dir]
  changeConfig(cluster.dir, Object.assign({ command: { command } }, ...each("services").map((jobs) => jobs(cluster))))
}
