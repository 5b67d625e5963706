import * as Effect from "effect/Effect"
import * as Admission from "../../catalog/Admission.js"
import { Catalog } from "../../catalog/Catalog.js"
import { type AnyJobType, definitionOf, type Signature } from "../../catalog/JobType.js"
import { StoreError, type UnknownType } from "../../Errors.js"
import type { ClaimedJob } from "../../exchange/ClaimedJob.js"
import { childrenOf } from "../../jobs/ChildList.js"
import type { JobInfo } from "../../jobs/JobInfo.js"
import type { JobOptions } from "../../Policy.js"
import { enclosingStep } from "../../steps/CurrentStep.js"
import type { StepRun } from "../../steps/StepRun.js"
import * as Origin from "../../store/Origin.js"
import * as Outages from "../../store/Outages.js"
import { type Added, JobStore, type NewChild, type NewJob } from "../../store/Store.js"
import * as Json from "../../values/Json.js"
import type { WorkerServices } from "./WorkerServices.js"

export type SpawnError = Admission.Refusal | UnknownType | StoreError

/** Part of the store's format: children spawned by one release must be known again by the next. */
export const digest = (text: string): string => {
  let low = 0x811c9dc5
  let high = text.length
  for (let index = 0; index < text.length; index++) {
    low = Math.imul(low ^ text.charCodeAt(index), 0x9e3779b1)
    low ^= low >>> 15
    high = Math.imul(high + low, 0x85ebca6b)
    high ^= high >>> 13
  }
  return `${(high >>> 0).toString(36)}.${(low >>> 0).toString(36)}`
}

const countsOf = (parent: ClaimedJob, step: string | undefined): Map<string, number> => {
  if (step === undefined) {
    parent.spawnCounts ??= new Map()
    return parent.spawnCounts
  }
  const { spawnCounts } = parent.steps as StepRun
  const counts = spawnCounts.get(step) ?? new Map()
  spawnCounts.set(step, counts)
  return counts
}

/**
 * The same on a rerun that spawns the same children, in whatever order. A rerun skips the steps that have finished, so
 * each `step` counts its own.
 */
const identify = (parent: ClaimedJob, step: string | undefined, child: NewJob): string => {
  const counts = countsOf(parent, step)
  const kind = digest(`${child.type}\0${child.payload}`)
  const count = counts.get(kind) ?? 0
  counts.set(kind, count + 1)
  if (step !== undefined) return `s.${digest(step)}.${kind}.${count}`
  return `${parent.claim.finishing ? "f." : ""}${kind}.${count}`
}

/** An outage fails no attempt: the step is tried again for as long as the attempt may run. */
const throughOutages = <A, E>(job: ClaimedJob, step: Effect.Effect<A, E>): Effect.Effect<A, E> =>
  Outages.rideOut(step, () => job.stopped === undefined && !job.gone)

/** A type that is given by name takes payloads in their JSON form. */
const byName = (signature: Signature): Signature => ({
  ...signature,
  payload: signature.payload && { decode: signature.payload.decode, encode: (json) => json },
})

const refusedWhileUndoing = ({ claim }: ClaimedJob): StoreError =>
  new StoreError({
    reason: "fenced",
    message: `Job ${claim.id} cannot spawn: it is being undone, and its children have stopped. Add a job of its own instead.`,
  })

const add = (
  { parts, limits }: WorkerServices,
  parent: ClaimedJob,
  type: AnyJobType | string,
  payloads: Iterable<unknown>,
  options: Admission.ManyOptions<never> | undefined,
  childOf: (job: NewJob) => NewChild,
): Effect.Effect<ReadonlyArray<Added>, SpawnError> =>
  Effect.gen(function* () {
    const named = typeof type === "string" ? byName(yield* (yield* Catalog).find(type)) : undefined
    const signature = (): Signature => named ?? definitionOf(type as AnyJobType)
    const meta = Json.decode(Origin.metaOf(parent.claim.trace))
    const jobs = yield* Admission.many(signature, payloads as Iterable<never>, options, limits, [], meta)
    const { type: name, group } = signature().declaration
    if (group !== undefined) yield* throughOutages(parent, (yield* Catalog).joinGroup(name, group))
    const { id, claim } = parent.claim
    if (parent.gone || parent.stopped !== undefined) {
      const message = `Job ${id} cannot spawn: its attempt has ended or been asked to stop.`
      return yield* new StoreError({ reason: "fenced", message })
    }
    if (jobs.length === 0) return []
    return yield* throughOutages(
      parent,
      (yield* JobStore).spawn({ id, claim, worker: parent.worker }, jobs.map(childOf)),
    )
  }).pipe(Effect.provide(parts))

export const spawn = (
  worker: WorkerServices,
  parent: ClaimedJob,
  type: AnyJobType | string,
  payloads: Iterable<unknown>,
  options: Admission.ManyOptions<never> | undefined,
): Effect.Effect<ReadonlyArray<Added>, SpawnError> => {
  // The job is not parked while a branch of its handler waits for a spawn.
  const count = (change: number): void => {
    parent.spawning += change
    parent.steps?.noteChange()
  }
  return Effect.flatMap(enclosingStep(parent.steps as StepRun | undefined), (step) => {
    if (parent.steps?.isUndoing) return Effect.fail(refusedWhileUndoing(parent))
    count(1)
    const adding = add(worker, parent, type, payloads, options, (job) => ({
      ...job,
      identity: identify(parent, step, job),
    }))
    return Effect.ensuring(
      adding,
      Effect.sync(() => count(-1)),
    )
  })
}

/** Adds the child that `job.call` waits for, and answers with its id. The step's name identifies it. */
export const spawnCalled = (
  worker: WorkerServices,
  parent: ClaimedJob,
  step: string,
  type: AnyJobType | string,
  payload: unknown,
  options: JobOptions,
): Effect.Effect<string, SpawnError> =>
  Effect.map(
    add(worker, parent, type, [payload], options, (job) => ({ ...job, identity: `c.${step}`, called: true })),
    ([added]) => (added as Added).id,
  )

/** The job's children, in the order they were spawned. */
export const load = (
  { parts }: WorkerServices,
  parent: ClaimedJob,
): Effect.Effect<ReadonlyArray<JobInfo>, StoreError> =>
  throughOutages(parent, Effect.provide(childrenOf(parent.claim.id), parts))

/** The decoded results of those `children` that are of `type` and succeeded. */
export const resultsOf = (children: ReadonlyArray<JobInfo>, type: AnyJobType): ReadonlyArray<unknown> => {
  const codec = definitionOf(type).result
  const results = children.filter((child) => child.type === type.name && child.state === "succeeded")
  return results.map(({ result }) => {
    if (codec === undefined) return result
    try {
      return codec.decode(result)
    } catch (error) {
      // A job that returned nothing reads back as null.
      if (result === null) return codec.decode(undefined)
      throw error
    }
  })
}
