// `${env.NAME}` in a job's `env`. Everything else there is literal, `${NAME}` included.
import { InvalidOption } from "../Errors.js"
import * as Template from "../templates/Template.js"
import { show } from "../values/Text.js"
import { isSection } from "./Faults.js"

export type Environment = Readonly<Record<string, string | undefined>>

const REFERENCE = /(\$?)\$\{env\.([A-Za-z_]\w*)\}/g

const filled = (option: string, text: string, environment: Environment): string =>
  text.replace(REFERENCE, (whole, doubled: string, name: string) => {
    if (doubled !== "") return whole.slice(1)
    const value = Object.hasOwn(environment, name) ? environment[name] : undefined
    if (value !== undefined) return Template.literal(value)
    const message = `Option "${option}": the environment variable ${name} is not set. Set it, or write $${whole} for the literal text.`
    throw new InvalidOption({ option, message })
  })

/** `env` with the service's variables put in. What is not text is left for its user to refuse. Throws `InvalidOption`. */
export const fill = (env: unknown, environment: Environment): unknown =>
  isSection(env)
    ? Object.fromEntries(
        Object.entries(env).map(([name, value]) => [
          name,
          typeof value === "string" ? filled(`env.${name}`, value, environment) : value,
        ]),
      )
    : env

/** The text that `fill` turns into `value`. */
export const literal = (value: string): string => Template.literal(value).replace(/\$\{env\.[A-Za-z_]\w*\}/g, "$$$&")

/** A warning for each value that looks as if a shell would expand it: `${NAME}`, or `$NAME` for its own name. */
export const warningsOf = (env: unknown): ReadonlyArray<string> =>
  Object.entries(isSection(env) ? env : {}).flatMap(([name, value]) => {
    const found = [...String(value).matchAll(/\$\{([A-Za-z_]\w*)\}|\$(\w+)/g)]
    const [text, braced] = found.find(([, braced, bare]) => braced !== undefined || bare === name) ?? []
    if (text === undefined) return []
    return `${text} in ${show(`env.${name}`)} is passed on as it is written. For the variable's value, write \${env.${braced ?? name}}.`
  })
