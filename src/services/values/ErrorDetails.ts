// Threads load this file, so it imports no Effect.

/** What is kept of a thrown value. Its other properties are dropped, because they often hold credentials. */
export interface ErrorDetails {
  readonly message: string
  readonly name?: string
  /** Such as `"ECONNREFUSED"`. */
  readonly code?: string | number
  readonly stack?: string
  readonly cause?: ErrorDetails
  /** The first errors of an `AggregateError`. */
  readonly errors?: ReadonlyArray<ErrorDetails>
  /** Of a command that exited. */
  readonly exitCode?: number
  /** That ended a command. */
  readonly signal?: string
  /** Of an HTTP response. */
  readonly status?: number
}

/** Characters in one field of the thrown error, and of each error inside it. */
const OUTER = { message: 16_384, stack: 4096 }
const INNER = { message: 2048, stack: 2048 }
const LONGEST_NAME = 200
/** Levels below the thrown error, and items of one `errors`. */
const MOST = { levels: 5, errors: 10 }
/** No further inner error is kept once those before it have taken this many characters. */
const INNER_ROOM = 16_384

const cut = (text: string, most: number): string => (text.length > most ? `${text.slice(0, most)}…` : text)

/** A getter or a proxy may throw. */
const read = (from: unknown, property: string): unknown => {
  try {
    return (from as Record<string, unknown> | undefined)?.[property]
  } catch {
    return undefined
  }
}

const textAt = (from: unknown, property: string): string | undefined => {
  const value = read(from, property)
  return typeof value === "string" && value !== "" ? value : undefined
}

const nameAt = (from: unknown, property: string): string | undefined => textAt(from, property)?.slice(0, LONGEST_NAME)

const integerAt = (from: unknown, property: string): number | undefined => {
  const value = read(from, property)
  return Number.isSafeInteger(value) ? (value as number) : undefined
}

const errorsOf = (error: unknown): ReadonlyArray<unknown> => {
  try {
    const errors = read(error, "errors")
    return Array.isArray(errors) ? errors.slice(0, MOST.errors) : []
  } catch {
    return []
  }
}

/** The message of `error`. For one that has none, what it is, without the values of its properties. Never throws. */
export const summaryOf = (error: unknown): string => {
  try {
    if (typeof error !== "object" || error === null) return typeof error === "function" ? "a function" : String(error)
    const message = textAt(error, "message")
    if (message !== undefined) return message
    const kind = nameAt(error, "_tag") ?? nameAt(error, "name")
    const detail = nameAt(error, "code") ?? textAt(errorsOf(error)[0], "message")
    if (kind !== undefined) return detail === undefined ? kind : `${kind}: ${detail}`
    return (
      detail ?? `An object with no message. Its properties: ${Object.keys(error).slice(0, 10).join(", ") || "none"}.`
    )
  } catch {
    return "an error that cannot be printed"
  }
}

/** A stack begins with the message, which must not crowd out the frames. */
const stackOf = (error: unknown, message: string, most: number): string | undefined => {
  const stack = textAt(error, "stack")
  if (stack === undefined || stack.length <= most) return stack
  const at = stack.indexOf(message)
  return cut(at < 0 ? stack : stack.slice(0, at) + cut(message, LONGEST_NAME) + stack.slice(at + message.length), most)
}

/** These two only say whether to retry, so they show the status of the failure that they wrap. */
const isWrapper = (error: unknown): boolean => ["Unrecoverable", "RetryAfter"].includes(textAt(error, "_tag") ?? "")

/** Bounded in depth and size, and safe on anything that can be thrown, cycles included. */
export const detailsOf = (thrown: unknown): ErrorDetails => {
  const seen = new Set<unknown>()
  let room = INNER_ROOM

  const describe = (error: unknown, level: number): ErrorDetails => {
    const longest = level === 0 ? OUTER : INNER
    const whole = summaryOf(error)
    const message = cut(whole, longest.message)
    if (typeof error === "object") seen.add(error)
    const stack = stackOf(error, whole, longest.stack)
    if (level > 0) room -= message.length + (stack?.length ?? 0) + 3 * LONGEST_NAME
    const inner = (item: unknown): ReadonlyArray<ErrorDetails> =>
      item == null || seen.has(item) || level === MOST.levels || room <= 0 ? [] : [describe(item, level + 1)]
    const [cause] = inner(read(error, "cause"))
    const errors = errorsOf(error).flatMap(inner)
    const wrapped = isWrapper(error) ? cause : undefined
    const fields = {
      name: nameAt(error, "name") ?? nameAt(error, "_tag"),
      code: nameAt(error, "code") ?? integerAt(error, "code"),
      stack,
      cause,
      errors: errors.length === 0 ? undefined : errors,
      exitCode: integerAt(error, "exitCode") ?? wrapped?.exitCode,
      signal: nameAt(error, "signal") ?? wrapped?.signal,
      status: integerAt(error, "status") ?? wrapped?.status,
    }
    return { message, ...Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) }
  }

  return describe(thrown, 0)
}

/** An `Error` that prints as the original did, and of which `detailsOf` gives `details` again. */
export const errorFrom = ({ message, name = "Error", stack, cause, errors, ...fields }: ErrorDetails): Error => {
  const error = Object.assign(new Error(message, cause && { cause: errorFrom(cause) }), fields)
  const hidden = { name, stack: stack ?? `${name}: ${message}`, ...(errors && { errors: errors.map(errorFrom) }) }
  for (const [property, value] of Object.entries(hidden)) {
    Object.defineProperty(error, property, { value, writable: true, configurable: true })
  }
  return error
}
