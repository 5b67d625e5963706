/** A running job's success, to be written by the commit of a caller's transaction. */
export interface Completion {
  readonly id: string
  readonly worker: string
  /** `null` when the worker has refused the call. The store then only keeps the transaction from committing. */
  readonly claim: number | null
  /** JSON text. */
  readonly result: string | null
}

/** Why a job cannot succeed with a transaction, for its handler to read. They go into SQL, so they hold no apostrophe. */
export const completionRefusals = {
  fenced: "It was cancelled or stopped, or its worker no longer holds it.",
  children: 'It has unfinished children. Complete it in "finish", which runs after them.',
  isolation: "It has children, so its transaction must be at the isolation level read committed.",
} as const

/**
 * - `pending`: the job succeeds if the transaction commits. The commit fails unless the job then still runs under this
 *   claim, has not been asked to stop, and has no unfinished child.
 * - `assumed`: this store is the test harness's, which cannot see the transaction, and has written nothing.
 * - A refusal: the transaction can no longer commit.
 */
export type CompletionVerdict = "pending" | "assumed" | keyof typeof completionRefusals
