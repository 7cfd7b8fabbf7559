#!/bin/sh
exec "${TRAPEZE_PROGRAM:?install trapeze where every user can run it}" gg action store
