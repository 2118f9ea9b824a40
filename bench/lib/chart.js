import { figure } from './measure.js';

const ROW = 22;
const LABELS = 190;
const BARS = 420;

/** A bar chart of `[label, value, kind]` rows, as SVG. */
export function barChart(title, rows) {
  const sorted = rows.toSorted((a, b) => b[1] - a[1]);
  const colours = { forkline: '#0b7285', process: '#868e96' };
  const bars = sorted.flatMap(([label, value, kind], index) => {
    const y = 44 + index * ROW;
    const width = Math.max(1, Math.round((BARS * value) / sorted[0][1]));
    return [
      `<text x="${LABELS - 8}" y="${y + 13}" text-anchor="end">${label}</text>`,
      `<rect x="${LABELS}" y="${y}" width="${width}" height="${ROW - 5}" fill="${colours[kind]}"/>`,
      `<text x="${LABELS + width + 6}" y="${y + 13}">${figure(value)}</text>`,
    ];
  });
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${LABELS + BARS + 90}" height="${56 + rows.length * ROW}" font-family="sans-serif" font-size="13" fill="#212529">
<title>${title}</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="12" y="25" font-size="15" font-weight="bold">${title}</text>
${bars.join('\n')}
</svg>
`;
}
