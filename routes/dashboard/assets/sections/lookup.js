// @ts-check
// Where the versions of one object are.

import { explain } from '../core/api.js';
import { byId, h } from '../core/dom.js';
import { count, size } from '../core/format.js';
import { parseAddress, printable } from '../core/text.js';
import { Pager } from '../parts/pager.js';
import { badge, healthBadge, problem, quoted, table, time } from '../parts/widgets.js';

/** @import { Copy, Replica, Version } from '../core/types.js' */
/** @import { Page, Section } from '../page.js' */
/** @import { Tone } from '../parts/widgets.js' */

/** @type {Record<string, Tone>} */
const tones = { COMPLETED: 'good', PENDING: 'busy', FAILED: 'bad', HELD: 'warn' };

/**
 * @param {Page} page
 * @returns {Section}
 */
export function lookupSection(page) {
  /** @type {{address: string, versions: Pager<Version>} | undefined} */
  let shown;
  let trouble = '';
  const input = () => /** @type {HTMLInputElement} */ (byId('address'));

  /**
   * @param {string} bucket
   * @param {string} key
   */
  async function show(bucket, key) {
    const versions = new Pager((marker) => page.api.explain(bucket, key, marker).then((got) => [got.versions, got.nextMarker]), page.redraw);
    [shown, trouble] = [{ address: `s3://${bucket}/${key}`, versions }, ''];
    page.redraw();
    await versions.refresh();
    page.redraw();
  }

  page.lookUp = async (bucket, key) => {
    // A field would drop a line break and obey a direction mark, and so show some other key.
    input().value = printable(key) === key ? `s3://${bucket}/${key}` : '';
    await show(bucket, key);
    byId('lookup').focus({ preventScroll: true });
    byId('lookup').scrollIntoView();
  };

  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    try {
      const { bucket, key } = parseAddress(input().value);
      if (!key) throw new Error('That names no key. Write s3://BUCKET/KEY.');
      show(bucket, key);
    } catch (error) {
      [shown, trouble] = [undefined, explain(error)];
      page.redraw();
    }
  }

  return {
    id: 'lookup',
    title: 'Look up',
    // A key that was not found is not asked for over and over.
    refresh: async () => shown?.versions.loaded && shown.versions.refresh(),
    view: () => h('div', { class: 'card' },
      h('form', { class: 'search', role: 'search', onsubmit: submit },
        h('label', { class: 'field' }, 'Find the versions, copies and replicas of an object',
          h('input', { id: 'address', placeholder: 's3://bucket/key', required: true, spellcheck: 'false', autocapitalize: 'off', autocomplete: 'off' })),
        h('button', {}, 'Look up')),
      problem(trouble),
      h('div', { 'aria-live': 'polite' }, shown && h('h3', { class: 'object' }, quoted(shown.address))),
      shown?.versions.view('versions', (versions) => table('Versions', ['Version', 'Written', 'Copies', 'Replicas'], versions.map(row)))),
  };
}

/** @param {Version} version */
function row(version) {
  const { versionId, isLatest, isDeleteMarker, size: bytes, lastModified, copies, replicas } = version;
  /** @param {string} text */
  const none = (text) => h('span', { class: 'muted' }, text);
  return {
    key: versionId,
    cells: [
      [h('p', {}, isLatest && h('strong', {}, 'Current, '), isDeleteMarker ? 'delete marker' : size(bytes)), h('p', { class: 'id muted' }, versionId)],
      time(lastModified),
      version.factor ? [redundancy(version), copies?.map(copy)] : none('None'),
      replicas?.length ? replicas.map(replica) : none('None asked for'),
    ],
  };
}

/** @param {Version} version */
function redundancy({ pool = '', factor = 0, redundancy: counted, copies }) {
  const lost = counted === 0 && !copies?.some((held) => held.blobs > 0 && !held.counted);
  const text = `${counted} of ${factor} ${factor === 1 ? 'copy' : 'copies'}`;
  return h('p', {}, counted < factor ? badge(counted === 0 ? 'bad' : 'warn', lost ? `Lost: ${text}` : text) : h('strong', {}, text),
    h('span', { class: 'muted' }, ' in ', quoted(pool)));
}

/** @param {Copy} copy */
function copy({ location, blobs, bytes, damaged, health, counted, misplaced }) {
  return h('p', { key: location, class: 'copy' },
    h('span', { class: 'word' }, quoted(location)),
    blobs > 0 && h('span', { class: 'muted word' }, size(bytes)),
    healthBadge(health),
    !!damaged && badge('bad', blobs + damaged > 1 ? `${count(damaged, 'part')} damaged` : 'Damaged'),
    !counted && badge('warn', 'Not counted'),
    misplaced && badge('idle', 'Misplaced'));
}

/** @param {Replica} replica */
function replica({ site, status, versionId, since, error }) {
  return h('div', { key: site, class: 'replica' },
    h('p', {}, h('span', { class: 'word' }, site), ' ', badge(tones[status] ?? 'idle', status.charAt(0) + status.slice(1).toLowerCase()),
      h('span', { class: 'muted' }, ' since ', time(since))),
    versionId && h('p', { class: 'muted' }, 'there as ', h('span', { class: 'id' }, quoted(versionId))),
    error && h('p', {}, quoted(error)));
}
