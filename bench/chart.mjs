const SERIES = [
  ['rlsgen', '#1a6fb3'],
  ['textbook policy', '#d98c1f'],
  ['textbook policy with a switch', '#a3372f'],
]
const [LEFT, DECADE, TOP, BAR, GAP] = [160, 140, 64, 13, 14]

/** Bars on a logarithmic scale, as SVG. Each row has a name and a ratio for each series. */
export function chart(rows) {
  const x = (ratio) => LEFT + 12 + DECADE * Math.log10(Math.max(ratio, 0.85))
  const step = SERIES.length * BAR + GAP
  const bottom = TOP + rows.length * step
  const text = (left, top, content, anchor = 'start') =>
    `<text x="${left.toFixed(0)}" y="${top}" text-anchor="${anchor}">${content}</text>`
  const marks = [
    text(
      12,
      20,
      'Time of an unprepared query, as a multiple of the hand-written WHERE (logarithmic; shorter is better)',
    ),
    ...SERIES.map(
      ([name, colour], n) =>
        `<rect x="${LEFT + 130 * n}" y="34" width="11" height="11" fill="${colour}"/>${text(LEFT + 130 * n + 16, 44, name)}`,
    ),
    ...[1, 10, 100, 1000].map(
      (ratio) =>
        `<path d="M${x(ratio)} ${TOP - 6}V${bottom - 8}" stroke="#ccc"/>${text(x(ratio), bottom + 8, `${ratio}×`, 'middle')}`,
    ),
    ...rows.flatMap(({ name, ratios }, row) => [
      text(LEFT - 8, TOP + row * step + 2 * BAR - 3, name, 'end'),
      ...ratios.map((ratio, n) => {
        const top = TOP + row * step + n * BAR
        return `<rect x="${LEFT}" y="${top}" width="${(x(ratio) - LEFT).toFixed(0)}" height="${BAR - 2}" fill="${SERIES[n][1]}"/>${text(x(ratio) + 5, top + 10, `${ratio.toFixed(ratio < 10 ? 2 : 0)}×`)}`
      }),
    ]),
  ]
  return `<svg xmlns="http://www.w3.org/2000/svg" width="720" height="${bottom + 20}" font-family="sans-serif" font-size="12" fill="#222">
<rect width="100%" height="100%" fill="#fff"/>
${marks.join('\n')}
</svg>
`
}
