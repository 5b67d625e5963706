// A config's `flow`: other jobs of the config, run in turn by a handler that is made of `job.call`s.

import * as Effect from "effect/Effect"
import type { Codec } from "../catalog/JobType.js"
import { InvalidOption, InvalidPayload, invalidOption, Unrecoverable } from "../Errors.js"
import type { EffectStepMethods } from "../steps/StepTypes.js"
import type { Limits } from "../values/Limits.js"
import { byteLength, show, suggest } from "../values/Text.js"
import { type Fault, isSection, type Section } from "./Faults.js"

interface Member {
  readonly type: string
  /** The name of its call: the type, with a count from its second use on. */
  readonly step: string
  /** Where it stands in the job's section. */
  readonly option: string
}

/** The members of each stage run side by side, and the stages in turn. */
export type Flow = ReadonlyArray<ReadonlyArray<Member>>

/** Throws `InvalidOption`. */
export const read = (given: unknown): Flow => {
  if (!Array.isArray(given) || given.length === 0) {
    throw invalidOption("flow", "a list of one or more job types, such as [dump, [upload, verify], report]", given)
  }
  const steps = new Set<string>()
  const memberAt = (type: unknown, option: string): Member => {
    if (typeof type !== "string") {
      const advice = Array.isArray(type) ? ". To run jobs in turn here, make them a flow of their own" : ", as text"
      throw new InvalidOption({ option, message: `Option "${option}": expected a job type's name${advice}.` })
    }
    let step = type
    for (let use = 2; steps.has(step); use++) step = `${type} (${use})`
    steps.add(step)
    return { type, step, option }
  }
  return given.map((stage: unknown, index) => {
    if (!Array.isArray(stage)) return [memberAt(stage, `flow.${index}`)]
    if (stage.length === 0) throw invalidOption(`flow.${index}`, "one or more job types", stage)
    return stage.map((type, place) => memberAt(type, `flow.${index}.${place}`))
  })
}

/** The members that are not among `names`, and those that lead back to their own flow. */
export const faultsOf = (flows: ReadonlyMap<string, Flow>, names: ReadonlyArray<string>): ReadonlyArray<Fault> => {
  const faults: Array<Fault> = []
  const visited = new Set<string>()
  const visit = (name: string, callers: ReadonlyArray<string>): void => {
    if (visited.has(name)) return
    visited.add(name)
    const chain = [...callers, name]
    for (const { type, option } of flows.get(name)?.flat() ?? []) {
      const refuse = (message: string): unknown => faults.push({ path: ["jobs", name, ...option.split(".")], message })
      if (!names.includes(type)) refuse(`There is no job ${show(type)} in this file. ${suggest(type, names)}`)
      else if (!chain.includes(type)) visit(type, chain)
      else {
        const cycle = [...chain.slice(chain.indexOf(type)), type].map(show).join(" runs ")
        refuse(`The flow would never end: ${cycle}. Remove one of these members.`)
      }
    }
  }
  for (const name of flows.keys()) visit(name, [])
  return faults
}

/** Each member's payload is the flow's with a field added, so that must be an object. */
export const payload: Codec = {
  encode: (given) => given,
  decode: (given) => {
    if (given === undefined || given === null || (isSection(given) && isSection(given.steps ?? {}))) return given
    const got = isSection(given) ? `"steps" is ${show(given.steps)}` : `got ${show(given)}`
    throw new InvalidPayload({
      message: `A flow takes an object, and puts its members' results under "steps"; ${got}.`,
    })
  },
}

const OMITTED = { omitted: "The result is too large to pass on. Read it from the member's job." }

const sizeOf = (value: unknown): number => byteLength(JSON.stringify(value))

/** Replaces the largest results until all fit in `room` bytes, so that a command which prints a lot ends no flow. */
const fitted = (results: Section, room: number): Section => {
  let size = sizeOf(results)
  if (size <= room) return results
  const omitted = new Set<string>()
  const sizes = Object.entries(results).map(([type, result]) => ({ type, own: sizeOf(result) }))
  for (const { type, own } of sizes.sort((a, b) => b.own - a.own)) {
    if (size <= room) break
    omitted.add(type)
    size += sizeOf(OMITTED) - own
  }
  return Object.fromEntries(
    Object.entries(results).map(([type, result]) => [type, omitted.has(type) ? OMITTED : result]),
  )
}

/** Answers with its members' results, by type. */
export const handler =
  (flow: Flow, limits: Limits) =>
  (given: unknown, job: Pick<EffectStepMethods, "call">): Effect.Effect<Section, unknown> =>
    Effect.gen(function* () {
      // A flow that is a member of another passes on that one's results too.
      const { steps: outer, ...rest } = (given ?? {}) as { readonly steps?: Section }
      const room = limits.payload - sizeOf({ ...rest, steps: {} })
      let results: Section = {}
      for (const stage of flow) {
        const payload = { ...rest, steps: fitted({ ...outer, ...results }, room) }
        const call = ({ type, step }: Member) =>
          job.call(step, type, payload).pipe(
            Effect.map((result) => [type, result ?? null] as const),
            Effect.catchTag("JobFailed", "JobCancelled", (cause) => {
              const ended = cause._tag === "JobFailed" ? "failed" : "was cancelled"
              return new Unrecoverable(`Member ${show(type)} (job ${cause.id}) ${ended}: ${cause.message}`)
            }),
          )
        results = {
          ...results,
          ...Object.fromEntries(yield* Effect.forEach(stage, call, { concurrency: "unbounded" })),
        }
      }
      return fitted(results, limits.result)
    })
