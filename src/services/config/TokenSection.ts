import * as Tokens from "../api/Tokens.js"
import { InvalidOption } from "../Errors.js"
import type { Environment } from "./Variables.js"

export interface TokenSection {
  readonly tokens: ReadonlyArray<Tokens.TokenOptions>
  /** The variables that hold secrets, which jobs must not inherit. */
  readonly variables: ReadonlyArray<string>
}

export const none: TokenSection = { tokens: [], variables: [] }

/** The config's `tokens`, with their secrets read from the environment. Throws `InvalidOption`. */
export const read = (given: unknown, environment: Environment): TokenSection => {
  if (given === undefined) return none
  const variables = [Tokens.MAIN]
  const tokens = Tokens.entriesOf(given, "env").map(([entry, { env, ...grant }]) => {
    const option = `${entry}.env`
    const token = typeof env === "string" && Object.hasOwn(environment, env) ? environment[env]?.trim() : undefined
    if (typeof env !== "string" || !token) {
      // Other text may be the secret itself, pasted in by mistake, so it is not repeated.
      const message =
        typeof env === "string" && /^[A-Z]+(_[A-Z\d]+)*$/.test(env)
          ? `Option "${option}": the environment variable ${env} is empty or not set. Set it to the token's secret.`
          : `Option "${option}" must name an environment variable that is set to the token's secret.`
      throw new InvalidOption({ option, message })
    }
    variables.push(env)
    return { ...grant, token } as Tokens.TokenOptions
  })
  Tokens.resolve(tokens, environment[Tokens.MAIN]?.trim())
  return tokens.length === 0 ? none : { tokens, variables }
}
