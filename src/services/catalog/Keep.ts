import * as Duration from "effect/Duration"
import { isRecord } from "effect/Predicate"
import type { Declaration } from "../store/Records.js"
import { type DurationInput, toMillis } from "../values/Durations.js"
import { onlyKnown } from "../values/Options.js"

/** How long a job stays once it has ended in each way, or `"forever"`. Each defaults to 7 days. */
export interface KeepByOutcome {
  readonly succeeded?: DurationInput | undefined
  readonly failed?: DurationInput | undefined
  readonly cancelled?: DurationInput | undefined
}

type Keep = Pick<Declaration, "keep" | "keepUnsuccessful">

const WEEK = 7 * 86_400_000

const millisOf = (option: string, given: unknown): number | null => {
  const millis = toMillis(option, given ?? WEEK, { endless: true })
  return millis === Infinity ? null : Math.ceil(millis)
}

/** Throws `InvalidOption`. */
export const resolveKeep = (given: unknown): Keep => {
  if (!isRecord(given) || Duration.isDuration(given)) return { keep: millisOf("keep", given) }
  onlyKnown(given, ["succeeded", "failed", "cancelled"], "keep")
  const of = (outcome: keyof KeepByOutcome): number | null => millisOf(`keep.${outcome}`, given[outcome])
  return { keep: of("succeeded"), keepUnsuccessful: { failed: of("failed"), cancelled: of("cancelled") } }
}

/** The least time for which any job of the type stays. */
export const shortestKeep = ({ keep, keepUnsuccessful }: Keep): number =>
  Math.min(keep ?? Infinity, keepUnsuccessful?.failed ?? Infinity, keepUnsuccessful?.cancelled ?? Infinity)
