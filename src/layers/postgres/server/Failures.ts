import { StoreError } from "../../../services/Errors.js"
import { laterFormat } from "../../../services/store/Releases.js"
import { messageOf } from "../../../services/values/Text.js"
import { WRONG_FORMAT } from "../sql/FormatChecks.js"
import { migrations } from "../sql/Tables.js"

/** The fields of a server's error. The caller's copy of `pg` may not be ours, so its class says nothing. */
interface Report {
  readonly severity?: string
  readonly code?: string
  readonly detail?: string
  /** The routines that were running. */
  readonly where?: string
}

const reportOf = (error: unknown): Report => (typeof error === "object" && error !== null ? error : {})

/** The server refused the statement, and the connection is still good. */
export const isRefusal = (error: unknown): boolean => {
  const { severity, code = "" } = reportOf(error)
  return severity !== undefined && !/^(FATAL|PANIC)$/.test(severity) && !/^(08|57P|25006)/.test(code)
}

/**
 * A refusal that came before the commit: from within `write`, or over a value that the server could not read. A
 * `statement_timeout`, or a notification that fails, can also end a call after it has committed.
 */
export const isUndone = (error: unknown): boolean => {
  const { code = "", where = "" } = reportOf(error)
  return isRefusal(error) && (where.includes("write(integer,") || code.startsWith("22"))
}

export const isDeadlock = (error: unknown): boolean => reportOf(error).code === "40P01"

export const missing = (location: string, advice: string): StoreError =>
  new StoreError({ reason: "missing", message: `There is no jobscope store at ${location}. ${advice}` })

const untrusted =
  "Name the certificate of the server's authority with sslrootcert=FILE, or use sslmode=no-verify to encrypt without checking it."

const advice: Record<string, string> = {
  "28000": "Check the user. If the server takes only encrypted connections, add sslmode=verify-full.",
  "28P01": "Check the user and the password.",
  "42501": `The user must own the store's schema, or be allowed to create it. Any other user, such as that of a "tx", must be a member of the owner's role: GRANT owner TO user.`,
  "53100": "Free some disk space on the server.",
  "53300": "Raise the server's max_connections, or put a pooler in front of it.",
  "55P03": 'Another transaction holds a lock, perhaps one that added a job with "tx". End it and try again.',
  "25006": "Connect to the primary, not to a replica.",
  DEPTH_ZERO_SELF_SIGNED_CERT: untrusted,
  SELF_SIGNED_CERT_IN_CHAIN: untrusted,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: untrusted,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: untrusted,
  ERR_TLS_CERT_ALTNAME_INVALID: "Connect by the name that is in the server's certificate.",
  ECONNREFUSED: "Check that Postgres is running there.",
}

/** `pg` gives this error no code, and words it in terms of the protocol. */
const NO_PASSWORD = /client password must be a/
const passwordNeeded = "the server asks for a password, and none was given. Put it in the URL or in PGPASSWORD"

export const toStoreError = (location: string, cause: unknown): StoreError => {
  if (cause instanceof StoreError) return cause
  const { code = "", detail } = reportOf(cause)
  if (code === WRONG_FORMAT) return laterFormat(location, Number(detail), migrations.length)
  if (code === "3D000") return missing(location, "The database does not exist: create it, or check its name.")
  if (code === "3F000") {
    return missing(location, 'Its schema has been dropped, or "tx" is a transaction in another database.')
  }
  // Node tries each of a host's addresses, and gathers their errors under one with no message.
  const said = messageOf(cause instanceof AggregateError ? cause.errors[0] : cause).replace(/\.$/, "")
  const problem = NO_PASSWORD.test(said) ? passwordNeeded : said
  const message = `The store ${location} is unavailable: ${problem}. ${advice[code] ?? ""}`.trimEnd()
  return new StoreError({ reason: "unavailable", message, cause })
}
