/** A seeded source of choices (xorshift32), so that a failing run can be run again. */
export function randomFrom(seed) {
  let state = Math.imul(seed + 1, 0x9e3779b1) || 1
  const below = (n) => {
    state ^= state << 13
    state ^= state >>> 17
    state ^= state << 5
    return Math.floor(((state >>> 0) / 2 ** 32) * n)
  }
  return { below, chance: (p) => below(1e6) < p * 1e6, pick: (items) => items[below(items.length)] }
}
