// The dashboard loads this file too, so it imports no Effect.
import type { ErrorDetails } from "../../services/values/ErrorDetails.js"

/** One error of a chain, ready to be shown. */
export interface ErrorPart {
  /** How it belongs to the one before, such as "Caused by". Empty for the first. */
  readonly relation: string
  readonly message: string
  /** Its name, code and statuses on one line, or nothing. */
  readonly facts: string
  /** Its stack, less the message with which that begins. */
  readonly frames: string
}

const factsOf = ({ name, code, status, exitCode, signal }: ErrorDetails): string =>
  Object.entries({
    "": name === "Error" ? undefined : name,
    "code ": code,
    "status ": status,
    "exit code ": exitCode,
    "signal ": signal,
  })
    .flatMap(([label, value]) => (value === undefined ? [] : `${label}${value}`))
    .join(", ")

const framesOf = ({ stack = "", message }: ErrorDetails): string => {
  const at = stack.indexOf(message)
  const isHeading = at !== -1 && !stack.slice(0, at).includes("\n")
  return (isHeading ? stack.slice(at + message.length) : stack).replace(/^\n/, "").replace(/^ {4}/gm, "")
}

/** The error, then each error inside it, in reading order. */
export const partsOf = (error: ErrorDetails, relation = ""): ReadonlyArray<ErrorPart> => [
  { relation, message: error.message, facts: factsOf(error), frames: framesOf(error) },
  ...(error.errors ?? []).flatMap((item, index) => partsOf(item, `Error ${index + 1}`)),
  ...(error.cause === undefined ? [] : partsOf(error.cause, "Caused by")),
]
