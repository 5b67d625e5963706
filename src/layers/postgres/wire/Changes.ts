import { NAMED_IN_HINT } from "../sql/Moves.js"

/** What a commit changed that others may be waiting for. */
export interface Changes {
  readonly work: boolean
  /** `null` when they are more than `NAMED_IN_HINT`. */
  readonly finished: ReadonlyArray<string> | null
}

export const hasChanges = ({ work, finished }: Changes): boolean => work || finished?.length !== 0

export const merge = (a: Changes, b: Changes): Changes => ({
  work: a.work || b.work,
  finished:
    a.finished === null || b.finished === null || a.finished.length + b.finished.length > NAMED_IN_HINT
      ? null
      : a.finished.concat(b.finished),
})

/** The form in which a write's reply begins, and a notification ends: `1 ` for work, `0 7,8` for two jobs, `0 *`. */
export const packChanges = ({ work, finished }: Changes): string => `${Number(work)} ${finished?.join(",") ?? "*"}`

/** Anyone may notify on a channel, so what is not understood says that anything may have happened. */
export const unpackChanges = (packed: string): Changes => {
  const [work, ids = "*"] = packed.split(" ")
  return { work: work !== "0", finished: ids === "*" ? null : ids === "" ? [] : ids.split(",") }
}

/** A write's reply is a line that holds its changes, and then its answer as JSON. */
export const changesIn = (reply: string): Changes => unpackChanges(reply.slice(0, reply.indexOf("\n")))
export const answerIn = <A>(reply: string): A => JSON.parse(reply.slice(reply.indexOf("\n") + 1))
