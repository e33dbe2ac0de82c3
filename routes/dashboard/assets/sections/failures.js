// @ts-check
// The entries that a site has refused, and their retry.

import { h } from '../core/dom.js';
import { count, number, size } from '../core/format.js';
import { shorten } from '../core/text.js';
import { Pager } from '../parts/pager.js';
import { button, empty, objectLink, quoted, table, time } from '../parts/widgets.js';
import { total } from './verdicts.js';

/** @import { Failure, Selection } from '../core/types.js' */
/** @import { Page, Section } from '../page.js' */

/**
 * @param {Page} page
 * @returns {Section}
 */
export function failuresSection(page) {
  const list = new Pager((marker) => page.api.failures(marker).then((got) => [got.failures, got.nextMarker]), page.redraw);

  /** @param {Selection} selection */
  const retry = (selection) => page.act(async () => {
    const retried = await page.api.retry(selection);
    return retried.count > 0 ? `Sending ${count(retried.count, 'version')} again.` : 'Nothing was left to retry.';
  });

  /** @param {Failure} failure */
  function row(failure) {
    const { site, bucket, key, versionId } = failure;
    return {
      key: JSON.stringify([site, bucket, key, versionId]),
      cells: [
        [objectLink(page, failure), h('p', { class: 'muted' }, `${size(failure.size)}, version `, h('span', { class: 'id' }, versionId))],
        h('span', { class: 'word' }, site),
        quoted(failure.error),
        time(failure.time),
        button('Retry', () => retry({ site, bucket, prefix: key, exact: true, versionId }), { 'aria-label': `Retry ${shorten(key)} to ${site}` }),
      ],
    };
  }

  return {
    id: 'failed',
    title: 'Failed',
    refresh: () => list.refresh(),
    tools({ sites }) {
      const failed = total(sites, 'failed').count;
      return failed > 0 && button(`Retry all ${number(failed)}`, () => retry({}));
    },
    view: () => h('div', { class: 'card' }, list.view('failed entries', (failures) => (failures.length > 0
      ? table('Failed entries', ['Object', 'Site', 'Cause', 'Since', ''], failures.map(row))
      : empty('Nothing has failed.', h('p', {}, 'What a site refuses is listed here with its cause, until you retry it. An outage fails nothing: writes wait.'))))),
  };
}
