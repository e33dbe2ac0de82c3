// @ts-check
// A card for each pool, with its locations.

import { h } from '../core/dom.js';
import { count, number, size } from '../core/format.js';
import { badge, button, empty, figure, healthBadge, note, quoted, table, time } from '../parts/widgets.js';
import { diskCards } from './disks.js';
import { active } from './jobs.js';
import { askToActivate, askToDrain, askToMaintain } from './location-controls.js';

/** @import { Child } from '../core/dom.js' */
/** @import { Job, Location, Pool } from '../core/types.js' */
/** @import { Page, Section } from '../page.js' */

const placements = { hrw: 'hashed by key', pack: 'filled in order', spread: 'filled evenly' };

/** From this utilisation on, a meter warns. */
const nearlyFull = 0.9;

/**
 * A pool of one location has nowhere to move a copy to, so there is little to say and nothing to do.
 * @param {Pool} pool
 */
export const plain = ({ locations }) => locations.length === 1 && locations[0].state === 'active';

/**
 * @param {Page} page
 * @returns {Section}
 */
export function poolsSection(page) {
  return {
    id: 'pools',
    title: 'Pools',
    view: ({ pools, jobs, disks = [] }) => [pools.length === 0 ? h('div', { class: 'card' }, empty('No bucket lives in a pool yet.')) : pools.map((pool) =>
      h('article', { key: pool.pool, class: 'card pool', 'aria-label': `Pool ${pool.pool}`, tabindex: -1 },
        plain(pool) ? brief(page, pool) : full(page, pool, jobs))), diskCards(page, disks)],
  };
}

/**
 * @param {Page} page
 * @param {Pool} pool
 * @returns {Child}
 */
function brief(page, pool) {
  const [location] = pool.locations;
  return [
    h('div', { key: 'brief', class: 'heading' },
      h('div', { class: 'title' }, h('h3', {}, quoted(pool.pool)), healthBadge(location.health),
        h('span', { class: 'muted' }, `${count(pool.blobs.count, 'blob')}, one copy each on `, quoted(location.location))),
      usage(location)),
    outage(location),
    loss(page, pool),
  ];
}

/**
 * @param {Page} page
 * @param {Pool} pool
 * @param {Job[]} jobs
 * @returns {Child}
 */
function full(page, pool, jobs) {
  const { pool: name, placement, factor, writeQuorum, blobs, under, over, lost } = pool;
  const trim = () => page.act(async () => {
    await page.api.startJob({ kind: 'cleanup', pool: name, excess: true });
    return `The cleanup of the surplus in ${name} is under Jobs.`;
  });
  const working = jobs.some((job) => active(job) && job.pool === name);
  return [
    h('div', { class: 'heading' },
      h('div', { class: 'title' }, h('h3', {}, quoted(name))),
      h('div', { class: 'actions' }, button('Remove the surplus', trim, { 'aria-label': `Remove the surplus in ${name}` }))),
    loss(page, pool),
    pool.locations.map(outage),
    h('dl', { class: 'figures' },
      figure('Factor', number(factor), `write quorum ${writeQuorum}`),
      figure('Placement', placement, placements[placement]),
      figure('Blobs', number(blobs.count), size(blobs.bytes)),
      figure('Under the factor', number(under.count), size(under.bytes)),
      figure('Over the factor', number(over.count), size(over.bytes)),
      figure('Lost', h('span', { class: lost.count > 0 && 'toned bad' }, number(lost.count)), size(lost.bytes))),
    table(`Locations of ${name}`, ['Location', 'Health', 'Copies', 'Used', ''], pool.locations.map((location) => row(page, location))),
    placement === 'hrw' && over.count > 0 && !working && h('p', { class: 'muted' },
      'What a rebalance has left behind is no surplus. It goes with ', h('code', {}, `afterbeat cleanup --pool ${name}`)),
  ];
}

/**
 * @param {Page} page
 * @param {Pool} pool
 */
function loss(page, { pool, lost }) {
  const list = () => page.act(async () => {
    await page.api.startJob({ kind: 'heal', pool });
    return `The heal of ${pool} is under Jobs. Its findings name what is lost.`;
  });
  return lost.count > 0 && note('bad', `No good copy is known of ${count(lost.count, 'blob')} (${size(lost.bytes)}).`, button('Heal, and list what is lost', list));
}

/**
 * @param {Page} page
 * @param {Location} status
 */
function row(page, status) {
  const { location, health, counted, copies } = status;
  return {
    key: location,
    cells: [
      h('div', { class: 'title' }, h('strong', {}, quoted(location)), state(status), status.safeToRemove && badge('good', 'Safe to remove')),
      h('div', { class: 'title' }, healthBadge(health),
        counted ? health === 'down' && h('span', { class: 'muted' }, 'Still counted') : h('span', { class: 'toned bad' }, 'No longer counted')),
      [number(copies.count), ' ', h('span', { class: 'muted word' }, `(${size(copies.bytes)})`)],
      usage(status),
      controls(page, status),
    ],
  };
}

/** @param {Location} status */
function state({ state, member, safeToRemove }) {
  if (state === 'active') return h('span', { class: 'muted' }, 'Active');
  if (state === 'maintenance') return badge('warn', 'In maintenance');
  const label = member ? 'Draining' : 'Has left the pool';
  return safeToRemove ? h('span', { class: 'muted' }, member ? 'Drained' : label) : badge('busy', label);
}

/** @param {Location} status */
function outage({ location, health, downSince, error }) {
  return health === 'down' && note('bad', [quoted(location), downSince ? [' has been down since ', time(downSince), '. '] : ' is down. ',
    error && h('span', { class: 'cause' }, quoted(error))]);
}

/** @param {Location} status */
function usage({ location, usedBytes, limitBytes }) {
  if (limitBytes === 0) return h('p', { class: 'word' }, size(usedBytes), h('span', { class: 'muted' }, ', no limit'));
  const fraction = usedBytes / limitBytes;
  return h('div', { class: `usage ${fraction >= 1 ? 'bad' : fraction >= nearlyFull ? 'warn' : 'busy'}` },
    h('p', {}, size(usedBytes), ' ', h('span', { class: 'muted word' }, `of ${size(limitBytes)}, ${Math.floor(100 * fraction)}%`)),
    h('meter', { 'aria-label': `Utilisation of ${location}`, value: fraction }));
}

/**
 * A location that has left the pool drains for it whatever an operator says, so it has no buttons here.
 * @param {Page} page
 * @param {Location} status
 */
function controls(page, status) {
  /** @type {(label: string, ask: (page: Page, status: Location) => void) => Child} */
  const control = (label, ask) => button(`${label}…`, () => ask(page, status), { 'aria-label': `${label}: ${status.location}` });
  return status.member && h('div', { class: 'actions' },
    status.state !== 'active' && control('Activate', askToActivate),
    status.state !== 'maintenance' && control('Maintenance', askToMaintain),
    status.state !== 'draining' && control('Drain', askToDrain));
}
