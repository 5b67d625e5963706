import { useMemo } from "preact/hooks"

const AFTER_MOVE = 3000
const ON_BUTTON = 30_000

export interface Hold {
  /** Whether someone is aiming at something, so that nothing should move. */
  readonly isHeld: () => boolean
  /** For the element that has the things to aim at. */
  readonly listeners: Readonly<
    Record<"onPointerMove" | "onPointerDown" | "onPointerLeave" | "onFocusIn", (event: Event) => void>
  >
}

export const useHold = (): Hold =>
  useMemo(() => {
    let until = 0
    const hold = ({ type, target }: Event): void => {
      const isOnButton = /^pointer(move|down)/.test(type) && (target as Element).closest("button") !== null
      const end = performance.now() + (isOnButton ? ON_BUTTON : AFTER_MOVE)
      if (type === "pointerleave") until = Math.min(until, end)
      else until = type === "focusin" ? Math.max(until, end) : end
    }
    return {
      isHeld: () => performance.now() < until,
      listeners: { onPointerMove: hold, onPointerDown: hold, onPointerLeave: hold, onFocusIn: hold },
    }
  }, [])
