// @ts-check
// The sites' recent past, as charts and as a table.

import { explain } from '../core/api.js';
import { h } from '../core/dom.js';
import { amount, clock, duration, number, rate } from '../core/format.js';
import { chart } from '../parts/chart.js';
import { button, problem } from '../parts/widgets.js';

/** @import { Child } from '../core/dom.js' */
/** @import { History } from '../core/types.js' */
/** @import { Page } from '../page.js' */

const spans = [5 * 60, 15 * 60, 3600, 6 * 3600, 24 * 3600];
const rateSteps = [1, 2, 3, 4].flatMap((power) => [1, 2, 5, 10, 20, 50, 100, 200, 512].map((n) => n * 1024 ** power));
const lagSteps = [1, 2, 5, 10, 15, ...[1, 2, 5, 10, 15].map((n) => n * 60), ...[1, 2, 6, 24, 48, 168, 720, 2400].map((n) => n * 3600)];

export class Histories {
  #page;
  #span = spans[1];
  /** @type {Map<string, {span: number, at: number, history?: History, trouble: string}>} */
  #loaded = new Map();
  /** @type {Set<string>} the sites whose table is open */
  #tabled = new Set();

  /** @param {Page} page */
  constructor(page) {
    this.#page = page;
  }

  /** @param {string[]} sites */
  refresh(sites) {
    const span = this.#span;
    return Promise.all(sites.map(async (site) => {
      const last = this.#loaded.get(site);
      // A long span costs the gateway more to read, and changes less.
      if (last?.history && last.span === span && Date.now() - last.at < last.history.stepSeconds * 1000 / 4) return;
      const got = await this.#page.api.history(site, span).then((history) => ({ history, trouble: '' }), (error) => ({ trouble: explain(error) }));
      if (span === this.#span) this.#loaded.set(site, { span, at: Date.now(), ...got });
    }));
  }

  chooser() {
    /** @param {number} span */
    const choose = (span) => {
      this.#span = span;
      this.#page.redraw();
      this.refresh([...this.#loaded.keys()]).then(this.#page.redraw);
    };
    return h('div', { class: 'choices', role: 'group', 'aria-label': 'Span of the charts' }, spans.map((span) =>
      button(span === 24 * 3600 ? '24 h' : duration(span), () => choose(span), { 'aria-pressed': String(span === this.#span) })));
  }

  /**
   * @param {string} site
   * @returns {Child}
   */
  view(site) {
    const { history, trouble = '' } = this.#loaded.get(site) ?? {};
    if (!history || history.steps.length < 2) return problem(trouble);
    const open = this.#tabled.has(site);
    const toggle = () => {
      if (!this.#tabled.delete(site)) this.#tabled.add(site);
      this.#page.redraw();
    };
    return [
      charts(history),
      button(open ? 'Hide the table' : 'Show as a table', toggle, { class: 'link', 'aria-expanded': String(open) }),
      open && stepTable(site, history),
    ];
  }
}

/** @param {History} history */
function charts({ steps, stepSeconds, completions }) {
  const lags = steps.map((step) => ({ time: Date.parse(step.time), value: step.lagSeconds }));
  // The last step is under way, so its rate would always look like a drop.
  const rates = steps.slice(0, -1).map((step) => ({ time: Date.parse(step.time), value: step.completions.bytes / stepSeconds }));
  const [from, to] = [lags[0].time, lags[lags.length - 1].time];
  /** @param {{value: number}[]} points */
  const peak = (points) => Math.max(...points.map(({ value }) => value));
  const sent = completions.count > 0 ? `${amount(completions)} sent, peak ${rate(peak(rates))}` : 'nothing sent';
  return h('div', { class: 'charts' },
    chart({ title: 'Throughput', summary: sent, points: rates, format: rate, steps: rateSteps }, from, to),
    chart({ title: 'Lag', summary: `peak ${duration(peak(lags))}`, points: lags, format: duration, steps: lagSteps }, from, to));
}

/**
 * @param {string} site
 * @param {History} history
 */
function stepTable(site, { steps, stepSeconds }) {
  return h('div', { class: 'steps', tabindex: 0, role: 'region', 'aria-label': `History of ${site}, newest first` },
    h('table', {},
      h('thead', {}, h('tr', {}, ['Until', 'Throughput', 'Sent', 'Failed', 'Lag'].map((name) => h('th', { scope: 'col' }, name)))),
      h('tbody', {}, steps.slice(0, -1).reverse().map(({ time, completions, failures, lagSeconds }) => h('tr', { key: time },
        [clock(time), rate(completions.bytes / stepSeconds), number(completions.count), number(failures.count), duration(lagSeconds)]
          .map((text) => h('td', {}, text)))))));
}
