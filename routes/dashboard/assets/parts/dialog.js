// @ts-check
// The one modal form, for what needs a value or a second thought.

import { explain } from '../core/api.js';
import { byId, h, render } from '../core/dom.js';
import { button, problem } from './widgets.js';

/** @import { Child } from '../core/dom.js' */
/** @import { Page } from '../page.js' */

/**
 * @typedef {object} Question
 * @property {string} title
 * @property {(form: FormData) => Child} body is drawn again as the form changes
 * @property {string} confirm is the label of the button
 * @property {boolean} [grave] means that it cannot be undone, so the focus starts on Cancel
 * @property {(form: FormData) => Promise<string>} run makes the change, and says what it did
 */

const dialog = () => /** @type {HTMLDialogElement} */ (byId('dialog'));

export function closeDialog() {
  dialog().close();
  render(dialog(), null);
}

/**
 * Stays open until the change has been made or the operator gives up.
 * @param {Page} page
 * @param {Question} question
 */
export function ask(page, { title, body, confirm, grave, run }) {
  let busy = false;
  const values = () => new FormData(dialog().querySelector('form') ?? undefined);

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    if (busy) return;
    const form = /** @type {Element} */ (event.target);
    busy = true;
    draw('');
    try {
      await page.change(() => run(values()));
      // By now the dialog may be asking something else.
      if (form.isConnected) closeDialog();
    } catch (error) {
      busy = false;
      if (form.isConnected && dialog().open) draw(explain(error));
      else page.act(() => Promise.reject(error));
    }
  }

  /** @param {string} trouble */
  function draw(trouble) {
    render(dialog(), h('form', { onsubmit: submit, onchange: () => draw('') },
      h('h2', { id: 'dialog-title' }, title),
      body(values()),
      problem(trouble),
      h('div', { class: 'actions' },
        button('Cancel', closeDialog, { autofocus: grave }),
        h('button', { class: grave ? 'danger' : 'primary', 'aria-disabled': String(busy) }, confirm))));
  }

  closeDialog();
  draw('');
  dialog().showModal();
}
