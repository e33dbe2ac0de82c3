// @ts-check
// The jobs, with their progress and findings.

import { h } from '../core/dom.js';
import { amount, count, duration, number, rate, size } from '../core/format.js';
import { shorten } from '../core/text.js';
import { Pager } from '../parts/pager.js';
import { badge, button, command, empty, note, objectLink, progress, quoted, table, time } from '../parts/widgets.js';
import { askForJob } from './job-form.js';

/** @import { Child } from '../core/dom.js' */
/** @import { Finding, Job } from '../core/types.js' */
/** @import { Page, Section } from '../page.js' */

/** How many ended jobs are shown before the operator asks for more. */
const recent = 4;

/** @param {Job} job */
export const active = (job) => job.state === 'queued' || job.state === 'running';
/** @param {string} word */
const capital = (word) => word.charAt(0).toUpperCase() + word.slice(1);

/**
 * @param {Page} page
 * @returns {Section}
 */
export function jobsSection(page) {
  /** @type {Map<string, Pager<Finding>>} the findings that are open, by job */
  const lists = new Map();
  let showAll = false;

  /** @param {string} id */
  function toggle(id) {
    if (!lists.delete(id)) {
      const list = new Pager((marker) => page.api.findings(id, marker).then((got) => [got.findings, got.nextMarker]), page.redraw);
      lists.set(id, list);
      list.refresh().then(page.redraw);
    }
    page.redraw();
  }

  /** @param {Job} job */
  function item(job) {
    const list = lists.get(job.id);
    const found = Object.values(job.progress.found ?? {}).some((n) => n > 0);
    const abort = () => page.act(() => page.api.abortJob(job.id).then(() => `Aborted the ${job.kind}. It can be resumed.`));
    const resume = () => page.act(() => page.api.resumeJob(job.id).then(() => `Resumed the ${job.kind}.`));
    return h('li', { key: job.id, class: 'job', tabindex: -1 },
      h('div', { class: 'heading' },
        h('div', { class: 'title' }, h('h3', {}, title(job)), state(job)),
        h('div', { class: 'actions' },
          (found || list) && button(list ? 'Hide findings' : 'Show findings', () => toggle(job.id), { 'aria-expanded': String(!!list) }),
          job.state !== 'completed' && (active(job) ? button('Abort', abort) : button('Resume', resume)))),
      details(job),
      list?.view('findings', (findings) => findingTable(page, findings)));
  }

  return {
    id: 'jobs',
    title: 'Jobs',
    refresh({ jobs }) {
      for (const id of lists.keys()) {
        if (!jobs.some((job) => job.id === id)) lists.delete(id);
      }
      return Promise.all([...lists.values()].map((list) => list.refresh()));
    },
    tools({ sites }) {
      const names = sites.filter(({ health }) => health !== 'unconfigured').map(({ site }) => site);
      return names.length > 0 && button('Start a job…', () => askForJob(page, names));
    },
    view({ jobs, sites }) {
      if (jobs.length === 0) return h('div', { class: 'card' }, noJobs(sites[0]?.site ?? 'SITE'));
      const older = jobs.filter((job) => !active(job)).slice(recent).filter((job) => !lists.has(job.id));
      const more = () => {
        showAll = !showAll;
        page.redraw();
      };
      return h('div', { class: 'card' },
        h('ul', {}, jobs.filter((job) => showAll || !older.includes(job)).map(item)),
        older.length > 0 && button(`${showAll ? 'Hide' : 'Show'} ${count(older.length, 'older job')}`, more, { class: 'link', 'aria-expanded': String(showAll) }));
    },
  };
}

/**
 * @param {Job} job
 * @returns {Child}
 */
function title({ kind, bucket, prefix, site }) {
  const towards = { backfill: 'to', restore: 'from' }[kind] ?? 'at';
  return [`${capital(kind)} `, quoted(`s3://${bucket}${prefix ? `/${shorten(prefix)}` : ''}`), site && ` ${towards} ${site}`];
}

/** @param {Job} job */
function state({ state, dryRun, kind, progress: { remaining, moved } }) {
  if (state !== 'completed') return badge(state === 'failed' ? 'bad' : state === 'running' ? 'busy' : 'idle', capital(state));
  if (remaining > 0) return badge('warn', `${count(remaining, 'finding')} left`);
  if (kind !== 'verify' || dryRun) return badge('good', 'Completed');
  return badge('good', moved.count > 0 ? 'Repaired' : 'Clean');
}

/**
 * @param {Job} job
 * @returns {Child}
 */
function details(job) {
  const { done, total, moved, found = {}, rate: speed, secondsLeft, waiting, note: remark } = job.progress;
  const running = job.state === 'running';
  const verb = job.kind === 'restore' ? 'restored' : 'sent';
  /** @param {Child[]} facts */
  const line = (...facts) => facts.map((fact) => fact && h('span', {}, fact));
  const fraction = total && Math.min(done.count / Math.max(total.count, 1), 1);
  return [
    job.state !== 'completed' && progress(`Progress of the ${job.kind}`, running ? fraction : fraction ?? 0),
    h('p', { class: 'facts' }, line(
      total && job.state !== 'completed' ? `${number(done.count)} of ${count(total.count, 'version')} (${size(done.bytes)} of ${size(total.bytes)})` : amount(done),
      moved.count > 0 && `${number(moved.count)} ${job.dryRun ? `would be ${verb}` : verb}`,
      ...Object.entries(found).map(([kind, n]) => n > 0 && `${number(n)} ${kind}`)),
    running && line(
      `${number(speed.objectsPerSecond)} versions/s, ${rate(speed.bytesPerSecond)}`,
      secondsLeft !== undefined && `about ${duration(Math.ceil(secondsLeft))} left`,
      waiting && ['waiting for ', quoted(waiting)])),
    h('p', { class: 'facts muted' }, line(
      job.dryRun && 'Dry run', job.deep && 'Deep', job.repair && 'With repair', job.currentOnly && 'Current versions only',
      job.ignoreExtra && 'Ignoring extra objects', job.at && ['As at ', time(job.at)],
      ['Started ', time(job.created)], job.ended && ['Ended ', time(job.ended)], h('span', { class: 'id' }, job.id))),
    job.error && note('bad', quoted(job.error)),
    remark && note('idle', quoted(remark)),
  ];
}

/**
 * @param {Page} page
 * @param {Finding[]} findings
 */
function findingTable(page, findings) {
  return table('Findings', ['Object', 'Finding', 'Detail', 'Size'], findings.map((finding, index) => ({
    key: String(index),
    cells: [
      [objectLink(page, finding), finding.versionId && h('p', { class: 'muted' }, 'version ', h('span', { class: 'id' }, finding.versionId))],
      h('span', { class: 'word' }, capital(finding.kind), finding.resent && ', sent again'),
      finding.detail && quoted(finding.detail),
      h('span', { class: 'word' }, size(finding.size)),
    ],
  })));
}

/** @param {string} site */
function noJobs(site) {
  return empty('No job has run.',
    h('p', {}, 'A backfill sends what a site lacks, a verify compares the site with the source, and a restore brings a bucket back:'),
    command(...['backfill', 'verify', 'restore'].map((kind) => `afterbeat ${kind} s3://BUCKET --site ${site}`)));
}
