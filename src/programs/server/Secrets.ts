// Commands, threads and modules all inherit `process.env`, so the tokens' variables are taken out of it and kept here.
import type { Environment } from "../../services/config/Variables.js"

const hidden = new Map<string, string>()

/** The service's own environment, secrets included. A config is read with this. */
export const environment = (): Environment => ({ ...process.env, ...Object.fromEntries(hidden) })

/** They stay hidden for as long as the process runs, even if a later config has no such token. */
export const hide = (variables: ReadonlyArray<string>): void => {
  for (const name of variables) {
    const value = process.env[name]
    if (value !== undefined) hidden.set(name, value)
    delete process.env[name]
  }
}
