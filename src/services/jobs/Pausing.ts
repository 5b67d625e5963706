import * as Effect from "effect/Effect"
import { Catalog } from "../catalog/Catalog.js"
import { type AnyJobType, definitionOf, nameOf } from "../catalog/JobType.js"
import { InvalidOption, invalidOption, type StoreError, type UnknownType } from "../Errors.js"
import { type Engine, withParts } from "../engine/Engine.js"
import { LiveWorkers } from "../engine/LiveWorkers.js"
import { JobReader, JobStore } from "../store/Store.js"
import { type DurationInput, toMillis } from "../values/Durations.js"
import { checked, onlyKnown } from "../values/Options.js"
import { show } from "../values/Text.js"

export interface ResumeOptions {
  /** Acts on every type in the group of the given type. */
  readonly group?: boolean | undefined
}

export interface PauseOptions extends ResumeOptions {
  /** The pause ends by itself after this long. It never shortens a pause that is in force. */
  readonly for?: DurationInput | undefined
}

type Target = AnyJobType | string
type Change<A> = Effect.Effect<A, InvalidOption | UnknownType | StoreError, Engine>

/** @internal The types among `known` that a pause by this name acts on. */
export const typesNamed = (
  known: ReadonlyArray<{ readonly type: string; readonly group: string | null }>,
  name: string,
  wholeGroup: boolean,
): ReadonlyArray<string> => {
  const record = known.find(({ type }) => type === name)
  const group = record === undefined ? name : wholeGroup ? record.group : null
  const members = known.filter((other) => group !== null && other.group === group).map(({ type }) => type)
  return members.length > 0 ? members : [name]
}

/** A name is a type's if there is such a type, and else a group's. */
const typesOf = (target: Target, wholeGroup: boolean) =>
  Effect.gen(function* () {
    const name = nameOf(target)
    if (typeof target !== "string" && !wholeGroup) return [name]
    const known = yield* (yield* JobReader).types
    const membersOf = (group: string): Array<string> =>
      known.filter((record) => record.group === group).map(({ type }) => type)
    // A type that has jobs can be paused before any worker has declared it.
    const record = known.find(({ type }) => type === name)
    if (typeof target === "string" && record === undefined) {
      if (membersOf(name).length > 0) return membersOf(name)
      yield* (yield* Catalog).find(name)
    }
    if (!wholeGroup) return [name]
    const group = record?.group ?? (typeof target === "string" ? undefined : definitionOf(target).declaration.group)
    if (group !== undefined) return [...new Set([name, ...membersOf(group)])]
    return yield* new InvalidOption({
      option: "group",
      message: `Type ${show(name)} is in no group. Leave out "group".`,
    })
  })

/** Pauses or resumes, and answers with the types that it acted on. */
export const setPaused = (target: Target, paused: boolean, options: PauseOptions = {}): Change<ReadonlyArray<string>> =>
  Effect.gen(function* () {
    yield* checked(() => onlyKnown(options, paused ? ["for", "group"] : ["group"]))
    const { group = false } = options
    if (typeof group !== "boolean") return yield* invalidOption("group", "true or false", group)
    // A `for` that happens to be undefined, as from a missing header, must not pause for ever.
    const millis = "for" in options ? Math.ceil(yield* checked(() => toMillis("for", options.for))) : undefined
    const types = yield* typesOf(target, group)
    const store = yield* JobStore
    yield* Effect.forEach(types, (type) => store.setPaused(type, paused, millis), { concurrency: 10, discard: true })
    if (paused) (yield* LiveWorkers).handBack(types)
    return types
  }).pipe(withParts)

interface Switch<Options> {
  (type: Target, options: Options | undefined): Change<void>
  (type: Target): Effect.Effect<void, UnknownType | StoreError, Engine>
}

/** `Effect.forEach(types, pause)` passes an index after each type. */
const switchTo = (paused: boolean): Switch<PauseOptions> =>
  ((type: Target, options?: PauseOptions | number) =>
    Effect.asVoid(setPaused(type, paused, typeof options === "number" ? undefined : options))) as Switch<PauseOptions>

/**
 * No worker claims jobs of the type, or of the group with that name, until `resume`. Running jobs go on, and adds are
 * accepted.
 */
export const pause: Switch<PauseOptions> = switchTo(true)

/** Ends a pause, also one that would have ended by itself. */
export const resume: Switch<ResumeOptions> = switchTo(false)
