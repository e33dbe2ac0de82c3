// @ts-check
// One page of a listing that the API gives by markers, and the way to its neighbours.

import { explain } from '../core/api.js';
import { h } from '../core/dom.js';
import { button, problem } from './widgets.js';

/** @import { Child } from '../core/dom.js' */

/** @template Item */
export class Pager {
  /** @type {Item[] | undefined} */
  #items;
  /** The marker of each page up to the one shown. */
  #trail = [''];
  #wanted = this.#trail;
  #next = '';
  #trouble = '';
  #loads = 0;
  #fetch;
  #redraw;

  /**
   * @param {(marker: string) => Promise<[Item[] | null, string | undefined]>} fetch gives a page and the next marker
   * @param {() => void} redraw
   */
  constructor(fetch, redraw) {
    this.#fetch = fetch;
    this.#redraw = redraw;
  }

  /** Whether any page has arrived. */
  get loaded() {
    return this.#items !== undefined;
  }

  /**
   * Loads the page again. If it has emptied meanwhile, the one before takes its place.
   * @returns {Promise<void>}
   */
  async refresh() {
    const [load, trail] = [++this.#loads, this.#wanted];
    try {
      const [items, next] = await this.#fetch(trail[trail.length - 1]);
      if (load !== this.#loads) return;
      if (!items?.length && !next && trail.length > 1) {
        this.#wanted = trail.slice(0, -1);
        return await this.refresh();
      }
      [this.#items, this.#next, this.#trail, this.#trouble] = [items ?? [], next ?? '', trail, ''];
    } catch (error) {
      if (load === this.#loads) this.#trouble = explain(error);
    }
  }

  /**
   * @param {string} label names the listing
   * @param {(items: Item[]) => Child} list
   * @returns {Child}
   */
  view(label, list) {
    const page = this.#trail.length;
    return [
      problem(this.#trouble),
      this.#items ? list(this.#items) : !this.#trouble && h('p', { class: 'empty' }, 'Loading…'),
      (page > 1 || this.#next) && h('nav', { class: 'pager', 'aria-label': `Pages of ${label}` },
        this.#turn('Previous', page > 1, this.#trail.slice(0, -1)),
        h('span', { 'aria-live': 'polite' }, `Page ${page}`),
        this.#turn('Next', this.#next !== '', [...this.#trail, this.#next])),
    ];
  }

  /**
   * A button that cannot be used stays focusable, or the last page would take the keyboard's place away.
   * @param {string} label
   * @param {boolean} possible
   * @param {string[]} trail
   */
  #turn(label, possible, trail) {
    return button(label, () => {
      if (!possible) return;
      this.#wanted = trail;
      this.refresh().then(this.#redraw);
    }, { 'aria-disabled': String(!possible) });
  }
}
