def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]
