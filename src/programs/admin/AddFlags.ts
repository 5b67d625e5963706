import * as AddOptions from "../../services/catalog/AddOptions.js"
import { invalidOption } from "../../services/Errors.js"
import * as Template from "../../services/templates/Template.js"
import * as Meta from "../../services/values/Meta.js"

export interface AddFlags {
  readonly json?: boolean
  readonly delay?: string
  readonly at?: string
  readonly priority?: number
  readonly unique?: string
  readonly key?: string
  readonly uniqueFor?: string
  readonly expires?: string
  readonly tag?: ReadonlyArray<string>
  readonly meta?: string
  readonly wait?: boolean
}

export const filler = (source: string | undefined): ((payload: unknown) => string | undefined) => {
  const template = source === undefined ? undefined : Template.parse(source)
  return (payload) => template && Template.render(template, payload)
}

const metaOf = (flag: string | undefined): string | null => {
  let given: unknown
  try {
    given = flag === undefined ? undefined : JSON.parse(flag)
  } catch {
    throw invalidOption("--meta", 'a JSON object, such as {"tenant": "acme"}', flag)
  }
  return Meta.encode(undefined, given)
}

/** The options and `meta` that all the jobs share. Throws `InvalidOption`. */
export const sharedOf = (flags: AddFlags) => {
  const { delay, at, priority, expires, uniqueFor, tag: tags } = flags
  return {
    shared: AddOptions.resolve({ delay, at, priority, expires, uniqueFor, tags, unique: flags.unique && "" }),
    meta: metaOf(flags.meta),
  }
}
