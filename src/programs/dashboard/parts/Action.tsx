import { useEffect, useState } from "preact/hooks"
import { failureOf } from "../data/Api.js"
import { type Notice, notice } from "../data/Notices.js"
import { refresh } from "../data/Polling.js"
import { shared, useShared } from "../data/Shared.js"
import { Button, type ButtonProps } from "./Basics.js"

/** Longer than the gap in a double click or tap. */
const SETTLE = 600

const settling = shared(false)

/** The latest single click changed the store, so the rest of its double click must not even follow a link. */
let hasActed = false
const dropRepeat = (event: MouseEvent): void => {
  if (event.detail <= 1) hasActed = false
  if (!hasActed) return
  event.preventDefault()
  event.stopPropagation()
}
addEventListener("click", dropRepeat, { capture: true })

/**
 * Guards a control that changes the store. The second half of a double click lands on whatever the first half put
 * under the pointer: Retry in place of Cancel, or the next row. So every such control ignores presses for a moment
 * after any of them was pressed, and after it appears.
 */
export const useGuard = (): { readonly inert: boolean; readonly admit: (clicks: number) => boolean } => {
  const [isNew, setNew] = useState(true)
  useEffect(() => {
    const timer = setTimeout(() => setNew(false), SETTLE)
    return () => clearTimeout(timer)
  }, [])
  const admit = (clicks: number): boolean => {
    if (isNew || clicks > 1 || settling.get()) return false
    hasActed = true
    settling.set(true)
    setTimeout(() => settling.set(false), SETTLE)
    return true
  }
  return { inert: useShared(settling) || isNew, admit }
}

/** A button that changes the store, and says what came of it. */
export const Action = ({ run, ...rest }: Omit<ButtonProps, "onClick"> & { readonly run: () => Promise<Notice> }) => {
  const { inert, admit } = useGuard()
  const press = async ({ detail }: MouseEvent): Promise<void> => {
    if (!admit(detail)) return
    notice.set(await run().catch((error): Notice => ({ text: failureOf(error).message, tone: "error" })))
    refresh()
  }
  return <Button {...rest} needs="steer" inert={inert} onClick={press} />
}
