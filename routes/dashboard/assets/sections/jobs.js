// @ts-check
// The jobs, with their progress and findings.

import { h } from '../core/dom.js';
import { count } from '../core/format.js';
import { Pager } from '../parts/pager.js';
import { button, command, empty } from '../parts/widgets.js';
import { askForJob } from './job-form.js';
import { details, findingTable, state, title } from './job-report.js';

/** @import { Finding, Job } from '../core/types.js' */
/** @import { Page, Section } from '../page.js' */

/** How many ended jobs are shown before the operator asks for more: of operators', and of automatic ones. */
const recent = 4;
const recentAutomatic = 2;

/** @param {Job} job */
export const active = (job) => job.state === 'queued' || job.state === 'running';

/**
 * @param {Page} page
 * @returns {Section}
 */
export function jobsSection(page) {
  /** @type {Map<string, Pager<Finding>>} the findings that are open, by job */
  const lists = new Map();
  /** @type {Set<string>} the sorts of ended job that are shown in full */
  const unfolded = new Set();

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
        h('div', { class: 'title' }, h('h3', {}, title(job)), state(job), job.automatic && h('span', { class: 'tag' }, 'Automatic')),
        h('div', { class: 'actions' },
          (found || list) && button(list ? 'Hide findings' : 'Show findings', () => toggle(job.id), { 'aria-expanded': String(!!list) }),
          job.state !== 'completed' && (active(job) ? button('Abort', abort) : button('Resume', resume)))),
      details(job),
      list?.view('findings', (findings) => findingTable(page, job, findings)));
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
      const ended = jobs.filter((job) => !active(job));
      const folds = Object.entries({ 'older job': ended.filter((job) => !job.automatic).slice(recent), 'older automatic job': routine(ended) })
        .map(([noun, folded]) => ({ noun, folded: folded.filter((job) => !lists.has(job.id)), open: unfolded.has(noun) }));
      /** @param {string} noun */
      const unfold = (noun) => () => {
        if (!unfolded.delete(noun)) unfolded.add(noun);
        page.redraw();
      };
      return h('div', { class: 'card' },
        h('ul', {}, jobs.filter((job) => folds.every(({ folded, open }) => open || !folded.includes(job))).map(item)),
        folds.some(({ folded }) => folded.length > 0) && h('p', { class: 'facts' }, folds.map(({ noun, folded, open }) =>
          folded.length > 0 && button(`${open ? 'Hide' : 'Show'} ${count(folded.length, noun)}`, unfold(noun), { class: 'link', 'aria-expanded': String(open) }))));
    },
  };
}

/**
 * Returns the automatic jobs that need no room: all but the latest, and those whose trouble no later one has taken over.
 * @param {Job[]} ended newest first
 */
function routine(ended) {
  /** @type {(a: Job, b: Job) => boolean} */
  const alike = (a, b) => a.kind === b.kind && a.pool === b.pool && a.bucket === b.bucket && a.location === b.location;
  /** @param {Job} job */
  const stands = (job) => (job.state === 'failed' || job.progress.remaining > 0) && ended.find((other) => alike(other, job)) === job;
  return ended.filter((job) => job.automatic).slice(recentAutomatic).filter((job) => !stands(job));
}

/** @param {string} site */
function noJobs(site) {
  return empty('No job has run.',
    h('p', {}, 'A backfill sends what a site lacks, a verify compares the site with the source, and a restore brings a bucket back:'),
    command(...['backfill', 'verify', 'restore'].map((kind) => `afterbeat ${kind} s3://BUCKET --site ${site}`)));
}
