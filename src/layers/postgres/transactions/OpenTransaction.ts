import type * as Runtime from "effect/Runtime"
import { InvalidOption } from "../../../services/Errors.js"
import { messageOf } from "../../../services/values/Text.js"
import type { Query } from "../server/Connections.js"
import * as Deadline from "../server/Deadline.js"
import { adapt, type Execute, type Mismatch, serverError } from "./Libraries.js"

/** Postgres refuses this outside a transaction. Inside one it blocks nobody, and unlike a savepoint leaves no trace. */
const PROBE = "lock table pg_catalog.pg_am in access share mode"

const refusal = ({ given, advice }: Mismatch, cause?: unknown): InvalidOption =>
  Object.assign(
    new InvalidOption({
      option: "tx",
      message: `Option "tx" needs an open transaction, but was given ${given}. ${advice}`,
    }),
    cause !== undefined && { cause },
  )

const queryWith =
  (execute: Execute): Query =>
  async (text, values = []) => {
    let answer: unknown
    try {
      answer = await execute(text, values)
    } catch (error) {
      throw serverError(error)
    }
    const rows: unknown = Array.isArray(answer) ? answer : Object(answer).rows
    if (Array.isArray(rows)) return Array.from(rows, (row) => Object.values(row))
    throw refusal({
      given: "an object whose query(text, values) answers with no rows",
      advice: "Have it resolve to { rows }, or to the list of rows.",
    })
  }

/** What a failed probe says about the transaction. `undefined` if the server could not be asked. */
const mismatchIn = (error: unknown): Mismatch | undefined => {
  const { code, severity } = Object(error)
  if (code === "25P01") {
    return {
      given: "a connection that is in no transaction",
      advice: 'Pass it between BEGIN and COMMIT, and await the call there. Or leave out "tx".',
    }
  }
  if (code === "25P02") return { given: "one in which a statement has failed", advice: "Roll it back." }
  // The libraries that refuse a statement after the end share no code for that, but each names the transaction.
  if (severity !== undefined || !/transaction/i.test(messageOf(error))) return undefined
  return { given: "one that has ended", advice: "Await the call before the transaction ends, and within its timeout." }
}

/**
 * The way into the caller's transaction. Rejects with `InvalidOption` unless that is open, since outside one a write
 * would commit at once.
 */
export const queryIn = async (tx: unknown, runtime: Runtime.Runtime<never>): Promise<Query> => {
  const adapter = adapt(tx, runtime)
  if (!("execute" in adapter)) throw refusal(adapter)
  const query = queryWith(adapter.execute)
  if (adapter.isKnownOpen) return query
  await Deadline.bound(query(PROBE), Deadline.USUAL).catch((error) => {
    const mismatch = error instanceof InvalidOption ? undefined : mismatchIn(error)
    throw mismatch === undefined ? error : refusal(mismatch, error)
  })
  return query
}
