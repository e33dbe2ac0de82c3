// @ts-check
// A chart of one figure over time. Places are percentages, so it fits any width while its text keeps its size.

import { h } from '../core/dom.js';
import { clock } from '../core/format.js';

/** @typedef {{time: number, value: number}} Point */

/**
 * @typedef {object} Series
 * @property {string} title
 * @property {string} summary says in words what the chart shows
 * @property {Point[]} points oldest first
 * @property {(value: number) => string} format gives a value with its unit
 * @property {number[]} steps are the round distances between grid lines, ascending
 */

/**
 * @param {Series} series
 * @param {number} from in milliseconds, as the points' times are
 * @param {number} to
 */
export function chart({ title, summary, points, format, steps }, from, to) {
  const peak = Math.max(0, ...points.map(({ value }) => value));
  const step = steps.find((candidate) => candidate * 4 >= peak) ?? peak / 4;
  const lines = Math.max(2, Math.ceil(peak / step));
  /** @param {number} time */
  const x = (time) => ((100 * (time - from)) / (to - from)).toFixed(2);
  /** @param {number} value */
  const y = (value) => (100 - (100 * value) / (step * lines)).toFixed(2);
  const line = points.map(({ time, value }) => `${x(time)},${y(value)}`).join(' ');
  const width = 100 / Math.max(points.length - 1, 1);

  return h('figure', { class: 'chart' },
    h('figcaption', {}, h('strong', {}, title), h('span', {}, summary)),
    h('div', { class: 'plot' }, h('svg', { role: 'img', 'aria-label': `${title}, from ${clock(from)} to ${clock(to)}: ${summary}` },
      Array.from({ length: lines + 1 }, (_, index) => {
        const height = `${y(index * step)}%`;
        return [
          h('line', { class: index ? 'grid' : 'axis', x2: '100%', y1: height, y2: height }),
          h('text', { x: -8, y: height, dy: 4, 'text-anchor': 'end' }, index ? format(index * step) : '0'),
        ];
      }),
      ticks(from, to).map((time) => h('g', { key: time },
        h('line', { class: 'axis', x1: `${x(time)}%`, x2: `${x(time)}%`, y1: '100%', y2: '104%' }),
        h('text', { x: `${x(time)}%`, y: '100%', dy: 18, 'text-anchor': 'middle' }, clock(time).slice(0, 5)))),
      points.length > 0 && h('svg', { viewBox: '0 0 100 100', preserveAspectRatio: 'none' },
        h('polygon', { class: 'area', points: `${x(points[0].time)},100 ${line} ${x(points[points.length - 1].time)},100` }),
        h('polyline', { class: 'line', points: line }),
        points.map(({ time, value }) => h('rect', { class: 'probe', x: Number(x(time)) - width / 2, width, height: 100 },
          h('title', {}, `${clock(time)}  ${format(value)}`)))))));
}

/**
 * Returns up to five round times of the local day.
 * @param {number} from
 * @param {number} to
 */
function ticks(from, to) {
  const minute = 60_000;
  const gap = minute * ([1, 5, 15, 120].find((minutes) => minutes * minute * 5 >= to - from) ?? 360);
  const zone = new Date(to).getTimezoneOffset() * minute;
  const times = [];
  for (let time = Math.ceil((from - zone) / gap) * gap + zone; time <= to; time += gap) times.push(time);
  return times;
}
