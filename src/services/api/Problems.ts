import {
  Busy,
  InvalidOption,
  InvalidPayload,
  JobFinished,
  JobNotFound,
  LimitExceeded,
  NotRemovable,
  NotReschedulable,
  NotRetryable,
  StoreError,
  UnknownType,
} from "../Errors.js"

const titles = {
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  408: "Request Timeout",
  409: "Conflict",
  413: "Content Too Large",
  415: "Unsupported Media Type",
  429: "Too Many Requests",
  431: "Request Header Fields Too Large",
  500: "Internal Server Error",
  503: "Service Unavailable",
} as const

/** A refusal, as RFC 9457 has it. It is no `Error`: a flood of them must not pay for stack traces. */
export class Problem {
  readonly _tag = "Problem"

  constructor(
    readonly status: keyof typeof titles,
    readonly code: string,
    readonly detail: string,
    /** The body field, query parameter, path segment or header at fault. */
    readonly field?: string | undefined,
    readonly headers: Readonly<Record<string, string>> = status === 429 || status === 503 ? { "retry-after": "1" } : {},
  ) {}

  get title(): string {
    return titles[this.status]
  }

  toJSON(): object {
    const { title, status, code, detail, field } = this
    return { type: "about:blank", title, status, code, detail, field }
  }
}

export const CONTENT_TYPE = "application/problem+json"

export const invalid = (field: string, detail: string): Problem => new Problem(400, "invalid-request", detail, field)

export const tooLarge = (field: string, detail: string): Problem => new Problem(413, "limit-exceeded", detail, field)

export const internal = new Problem(500, "internal", "The service met a fault of its own. Its log has the cause.")

/** The problem for an error of the engine. Anything else is a fault of the service, and gives `undefined`. */
export const from = (error: unknown): Problem | undefined => {
  if (error instanceof Problem) return error
  if (error instanceof InvalidOption) return invalid(error.option, error.message)
  if (error instanceof InvalidPayload)
    return new Problem(400, "invalid-payload", error.message, error.field ?? "payload")
  if (error instanceof LimitExceeded) return tooLarge(error.limit === "depth" ? "payload" : error.limit, error.message)
  if (error instanceof UnknownType) return new Problem(400, "unknown-type", error.message, "type")
  if (error instanceof JobNotFound) return new Problem(404, "job-not-found", error.message, "id")
  if (error instanceof Busy) return new Problem(409, "busy", error.message, error.key === null ? "type" : "key")
  if (error instanceof JobFinished) return new Problem(409, "job-finished", error.message, "id")
  if (error instanceof NotRemovable) return new Problem(409, "not-removable", error.message, "id")
  if (error instanceof NotReschedulable) return new Problem(409, "not-reschedulable", error.message, "id")
  if (error instanceof NotRetryable) return new Problem(409, "not-retryable", error.message, "id")
  return error instanceof StoreError ? new Problem(503, "store-unavailable", error.message) : undefined
}

/** The same problem, about item `index` of a list. `about` says what is wrong with the item. */
export const atItem = ({ status, code, detail, field }: Problem, index: number, about = detail): Problem =>
  new Problem(
    status,
    code,
    `Item ${index}: ${about}`,
    field === undefined || field === "body" ? `[${index}]` : `[${index}].${field}`,
  )
