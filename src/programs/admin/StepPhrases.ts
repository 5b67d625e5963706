// How a step reads, in the terminal and in the dashboard alike.
import type { StepKind, StepState } from "../../services/store/StepRecords.js"

interface Step {
  readonly kind: StepKind
  readonly state: StepState
  readonly attempt: number
  readonly result: unknown
  readonly cut: boolean
}

export const hasTimedOut = ({ kind, result }: Step): boolean => kind === "waitFor" && Object(result).timedOut === true

/** A wait that ran out of time is recorded as a success, which a reader would take for an event that came. */
export const stateOf = (step: Step): string => (hasTimedOut(step) ? "timed out" : step.state)

/** Only steps and undos are tried. */
export const triesOf = ({ kind, attempt }: Step): number => (kind === "step" || kind === "undo" ? attempt : 0)

/** What it gave, as one line of JSON: for a wait, the event's value. A result that was cut is such a line already. */
export const resultOf = (step: Step): string => {
  if (step.cut && typeof step.result === "string") return step.result
  const value = step.kind === "waitFor" ? Object(step.result).value : step.result
  return value === null || value === undefined ? "" : JSON.stringify(value)
}
