// @ts-check
// The sign-in form.

import { Api, ApiError, explain } from './core/api.js';
import { byId, h, render } from './core/dom.js';
import { brand, command, problem } from './parts/widgets.js';

/**
 * Shows the form until the gateway accepts a token.
 * @param {string} reason why the operator is back here, if not by choice
 * @returns {Promise<string>}
 */
export function askForToken(reason) {
  return new Promise((resolve) => {
    const input = () => /** @type {HTMLInputElement} */ (byId('token'));

    /** @param {Event} event */
    async function submit(event) {
      event.preventDefault();
      const token = input().value.trim();
      draw('');
      try {
        await new Api(token).overview();
        resolve(token);
      } catch (error) {
        draw(error instanceof ApiError && error.status === 401 ? 'That is not the admin token.' : explain(error));
        input().select();
      }
    }

    /** @param {string} trouble */
    function draw(trouble) {
      render(byId('page'), h('main', { key: 'signin', class: 'signin' },
        h('form', { class: 'card', onsubmit: submit },
          brand(),
          // A password manager files the token under this name.
          h('input', { hidden: true, autocomplete: 'username', value: 'admin' }),
          h('label', { class: 'field' }, 'Admin token',
            h('input', { id: 'token', type: 'password', required: true, autocomplete: 'current-password', 'aria-describedby': 'token-help' })),
          problem(trouble),
          h('button', { class: 'primary' }, 'Sign in'),
          h('div', { id: 'token-help', class: 'help' },
            h('p', {}, 'The token is the value of ', h('code', {}, 'AFTERBEAT_ADMIN_TOKEN'), '. If you set none, Afterbeat made one in its data folder:'),
            command('grep adminToken afterbeat-data/credentials.json'),
            h('p', {}, 'It stays in this tab until you sign out or close it.')))));
    }

    document.title = 'Sign in · Afterbeat';
    draw(reason);
    input().focus();
  });
}
