// @ts-check
// The frame around the sections: it refreshes them, draws them, and says whether they are current.

import { explain } from './core/api.js';
import { byId, h, render } from './core/dom.js';
import { duration, moment } from './core/format.js';
import { poll } from './core/poll.js';
import { closeDialog } from './parts/dialog.js';
import { clearNotice, notify } from './parts/notice.js';
import { badge, brand, button, icon } from './parts/widgets.js';

/** @import { Api } from './core/api.js' */
/** @import { Child } from './core/dom.js' */
/** @import { Job, Overview } from './core/types.js' */

/**
 * What every section is told.
 * @typedef {Overview & {jobs: Job[]}} State
 */

/**
 * @typedef {object} Section
 * @property {string} id
 * @property {string} [title] gives it a heading and a place in the navigation
 * @property {(state: State) => Promise<unknown>} [refresh] loads what only it needs, and shows its own errors
 * @property {(state: State) => Child} [tools] stands beside the heading
 * @property {(state: State) => Child} view
 */

/**
 * What a section may ask of the page.
 * @typedef {object} Page
 * @property {Api} api
 * @property {() => void} redraw
 * @property {(change: () => Promise<string>) => Promise<void>} change makes a change, announces it and refreshes
 * @property {(change: () => Promise<string>) => void} act is change for a button: it announces a failure too
 * @property {(bucket: string, key: string) => void} lookUp is provided by the section that does so
 */

const refreshMilliseconds = 2000;

/**
 * Shows the dashboard until the signal ends it.
 * @param {Api} api
 * @param {((page: Page) => Section)[]} makers
 * @param {AbortSignal} signal
 * @param {() => void} signOut
 */
export function runDashboard(api, makers, signal, signOut) {
  /** @type {State | undefined} */
  let state;
  let answered = new Date();
  let trouble = '';

  /** @type {Page} */
  const page = {
    api,
    redraw,
    async change(change) {
      notify('good', await change());
      refreshNow();
    },
    act(change) {
      page.change(change).catch((error) => signal.aborted || notify('bad', explain(error)));
    },
    lookUp() {},
  };
  const sections = makers.map((make) => make(page));

  async function refresh() {
    // Back from the background, the figures are old before any request has failed.
    redraw();
    try {
      const [overview, { jobs }] = await Promise.all([api.overview(), api.jobs()]);
      const fresh = { ...overview, sites: overview.sites ?? [], pools: overview.pools ?? [], jobs: jobs ?? [] };
      const at = new Date();
      await Promise.all(sections.map((section) => section.refresh?.(fresh)));
      [state, answered, trouble] = [fresh, at, ''];
    } catch (error) {
      trouble = explain(error);
    }
    redraw();
  }

  function redraw() {
    if (signal.aborted) return;
    const age = (Date.now() - answered.getTime()) / 1000;
    const known = state;
    document.title = trouble ? 'Stale · Afterbeat' : 'Afterbeat';
    render(byId('page'), [
      h('header', { class: 'top' },
        h('div', { class: 'bar' },
          brand(),
          h('nav', { 'aria-label': 'Sections' }, sections.map(({ id, title }) => title && h('a', { href: `#${id}` }, title))),
          h('span', { id: 'freshness' },
            trouble ? badge('bad', 'Stale') : known && age < 10 ? badge('good', 'Live') : badge('idle', 'Updating')),
          button('Sign out', signOut, { class: 'quiet' })),
        trouble && h('p', { id: 'stale' }, icon('warn'), ' ',
          h('strong', { role: 'alert' }, trouble, known ? ' These figures are stale.' : ' There are no figures yet.'),
          known && ` They are from ${moment(answered)}, ${duration(Math.round(age))} ago.`, ' Trying again.')),
      h('main', { key: 'dashboard', class: trouble ? 'dashboard stale' : 'dashboard', tabindex: -1 },
        known && sections.map((section) => frame(section, known))),
    ]);
  }

  signal.addEventListener('abort', () => {
    closeDialog();
    clearNotice();
  });
  const refreshNow = poll(refresh, refreshMilliseconds, signal);
}

/**
 * @param {Section} section
 * @param {State} state
 */
function frame({ id, title, tools, view }, state) {
  if (!title) return h('div', { id, tabindex: -1 }, view(state));
  return h('section', { id, tabindex: -1, 'aria-labelledby': `${id}-title` },
    h('div', { class: 'heading' }, h('h2', { id: `${id}-title` }, title), tools?.(state)),
    view(state));
}
