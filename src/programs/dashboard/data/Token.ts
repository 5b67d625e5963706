import { recall, save } from "./Saved.js"
import { shared } from "./Shared.js"

// A tab cannot reach another's own storage. So forgetting the token changes a mark that all tabs share, and a token
// holds only while the mark is the one under which it was entered. That also reaches a tab that was asleep or closed.

let enteredUnder = recall("entered-under")

export const token = shared(recall("token"))
/** The service wants a token, or another one. */
export const locked = shared(false)

export const setToken = (value: string, remember: boolean): void => {
  const place = remember ? "localStorage" : "sessionStorage"
  enteredUnder = recall("forgotten")
  save("token", value, place)
  save("entered-under", enteredUnder, place)
  token.set(value)
  locked.set(false)
}

const drop = (): void => {
  save("token", null)
  token.set(null)
  locked.set(true)
}

/** Signs out every tab of this browser. */
export const forgetToken = (): void => {
  save("forgotten", String(Math.random()))
  drop()
}

const check = (): void => {
  if (token.get() !== null && recall("forgotten") !== enteredUnder) drop()
}

check()
for (const name of ["storage", "pageshow", "visibilitychange"]) addEventListener(name, check)
