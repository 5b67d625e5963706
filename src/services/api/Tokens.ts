import { InvalidOption, invalidOption } from "../Errors.js"
import { oneOf, onlyKnown } from "../values/Options.js"
import { show } from "../values/Text.js"

/** @internal */
export const rights = ["read", "add", "steer"] as const

/** `read` looks at jobs and figures, `add` adds jobs, and `steer` makes every other change. */
export type Right = "read" | "add" | "steer"

/** A bearer token with only some rights. */
export interface TokenOptions {
  /** Shown in the log beside each change that is made with it. */
  readonly name: string
  /** The secret. */
  readonly token: string
  readonly may: ReadonlyArray<Right>
  /** The only job types that it can read, add or steer. Default: all. */
  readonly types?: ReadonlyArray<string> | undefined
}

/** @internal What the sender of a request may do. It holds no secret. */
export interface Grant {
  /** `null` where the service asks for no token. */
  readonly name: string | null
  readonly may: ReadonlyArray<Right>
  /** `null` for every type. */
  readonly types: ReadonlyArray<string> | null
}

/** @internal */
export interface Token {
  readonly secret: string
  readonly grant: Grant
}

/** @internal The variable that holds the token with all rights, and that token's name. */
export const MAIN = "JOBSCOPE_TOKEN"

/** @internal */
export const unlimited = (name: string | null): Grant => ({ name, may: rights, types: null })

/** @internal */
export const covers = ({ types }: Grant, type: string): boolean => types === null || types.includes(type)

/** @internal Whether `text` survives the trip in an `Authorization` header. */
export const isSecret = (text: unknown): text is string =>
  typeof text === "string" && /^[!-~]([ -~]*[!-~])?$/.test(text)

/** What was given in place of a list or an entry may be a secret, so it is not repeated. */
const refuse = (option: string, fault: string): InvalidOption =>
  new InvalidOption({ option, message: `Option "${option}" ${fault}` })

/** @internal The entries of `tokens`, each with its option's name. Throws `InvalidOption`. */
export const entriesOf = (given: unknown, secretField: string): Array<[string, Readonly<Record<string, unknown>>]> => {
  const fields = ["name", secretField, "may", "types"]
  if (!Array.isArray(given)) throw refuse("tokens", `must be a list of { ${fields.join(", ")} }.`)
  return given.map((entry, index) => {
    const option = `tokens.${index}`
    if (typeof entry !== "object" || entry === null || Array.isArray(entry)) {
      throw refuse(option, `must be { ${fields.join(", ")} }.`)
    }
    onlyKnown(entry, fields, option)
    return [option, entry]
  })
}

const grantOf = (option: string, { name, may, types }: Readonly<Record<string, unknown>>): Grant => {
  if (typeof name !== "string" || !/^[\w.@-]{1,64}$/.test(name) || name === MAIN) {
    throw invalidOption(`${option}.name`, 'a name of up to 64 letters, digits and "_.@-", such as "support"', name)
  }
  if (!Array.isArray(may) || may.length === 0) {
    throw invalidOption(`${option}.may`, `a list of one or more of ${rights.join(", ")}`, may)
  }
  const isNames = Array.isArray(types) && types.length > 0 && types.every((type) => typeof type === "string" && type)
  if (types !== undefined && !isNames) {
    throw invalidOption(`${option}.types`, "a list of one or more job types, or no such option for all of them", types)
  }
  return {
    name,
    may: [...new Set(may.map((right) => oneOf(`${option}.may`, right, rights)))],
    types: isNames ? [...new Set<string>(types)] : null,
  }
}

/** @internal `main` is the `token` option. Throws `InvalidOption`. */
export const resolve = (given: unknown = [], main?: string | false): ReadonlyArray<Token> => {
  const tokens: Array<Token> = []
  for (const [option, entry] of entriesOf(given, "token")) {
    if (main === false) throw refuse("tokens", 'does not go with "token: false", which lets every caller in.')
    const grant = grantOf(option, entry)
    const { token: secret } = entry
    if (!isSecret(secret)) {
      throw refuse(option, "needs a secret of printable ASCII that is not empty and has no space at either end.")
    }
    if (tokens.some((other) => other.grant.name === grant.name)) {
      throw refuse(`${option}.name`, `repeats ${show(grant.name)}. Give each token a name of its own.`)
    }
    const twin = secret === main ? MAIN : tokens.find((other) => other.secret === secret)?.grant.name
    if (twin !== undefined) throw refuse(option, `has the same secret as ${twin}. Give each token a secret of its own.`)
    tokens.push({ secret, grant })
  }
  return tokens
}
